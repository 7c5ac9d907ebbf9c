# Before applying, set the image and the settings, and create two secrets:
#
#   kubectl create secret generic rightsd --from-file=amqp-url --from-file=postgres-url \
#     --from-file=auth-secret --from-file=ops-token --from-file=keda-amqp-url
#   kubectl create secret generic rightsd-aws --from-env-file=aws.env   # unless the pods have a role
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - api.yaml
  - worker.yaml
  - renderer.yaml
  - scaling.yaml
images:
  - name: rightsd
    newName: registry.example.org/rightsd
    newTag: 0.2.0
configMapGenerator:
  - name: rightsd
    files: [rightsd.toml]
patches:
  - path: pod.yaml
    target: { kind: Deployment }
