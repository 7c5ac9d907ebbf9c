# Scales the workers on the depth of the render queue. Needs KEDA.
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: rightsd
spec:
  secretTargetRef:
    - { parameter: host, name: rightsd, key: amqp-url }
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: rightsd-worker
spec:
  scaleTargetRef: { name: rightsd-worker }
  # Never none: revocations must not wait for a pod to start.
  minReplicaCount: 2
  # Each may hold 20 connections to Postgres.
  maxReplicaCount: 8
  triggers:
    - type: rabbitmq
      authenticationRef: { name: rightsd }
      metadata:
        protocol: amqp
        queueName: rightsd.job.render
        mode: QueueLength
        value: "500"
