# The API has pods of its own, so that an outage of S3 or the broker does not make it unready.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rightsd-api
spec:
  replicas: 2
  selector:
    matchLabels: { app: rightsd, role: api }
  template:
    metadata:
      labels: { app: rightsd, role: api }
    spec:
      containers:
        - name: rightsd
          image: rightsd
          args: [run, --roles, api]
          resources:
            requests: { cpu: 100m, memory: 64Mi }
            limits: { memory: 256Mi }
---
apiVersion: v1
kind: Service
metadata:
  name: rightsd-api
spec:
  selector: { app: rightsd, role: api }
  ports:
    - { name: api, port: 80, targetPort: api }
