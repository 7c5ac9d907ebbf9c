# Scales the renderers on the depth of the render queues. Needs KEDA.
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: rightsd
spec:
  secretTargetRef:
    # KEDA takes a URL with one host, such as the broker's service, and not a list.
    - { parameter: host, name: rightsd, key: keda-amqp-url }
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: rightsd-renderer
spec:
  scaleTargetRef: { name: rightsd-renderer }
  minReplicaCount: 1
  # Each holds up to 18 connections to Postgres, each worker 18 and each API pod 9. That is 90 of
  # Postgres's default 100, and a rollout adds pods. Raise max_connections before this.
  maxReplicaCount: 2
  triggers:
    - type: rabbitmq
      authenticationRef: { name: rightsd }
      metadata:
        protocol: amqp
        queueName: rightsd.job.render
        mode: QueueLength
        value: "500"
    - type: rabbitmq
      authenticationRef: { name: rightsd }
      metadata:
        protocol: amqp
        queueName: rightsd.job.bulk.render
        mode: QueueLength
        value: "500"
