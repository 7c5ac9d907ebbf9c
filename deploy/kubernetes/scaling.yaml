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
  # Each holds up to 15 connections to Postgres, and each API pod 8. With one more of each during a
  # rollout, that is 84 of Postgres's default 100. Raise max_connections before you raise this.
  maxReplicaCount: 3
  triggers:
    - type: rabbitmq
      authenticationRef: { name: rightsd }
      metadata:
        protocol: amqp
        queueName: rightsd.job.render
        mode: QueueLength
        value: "500"
