apiVersion: apps/v1
kind: Deployment
metadata:
  name: rightsd-worker
spec:
  # Revocations must not wait for a pod to start.
  replicas: 2
  selector:
    matchLabels: { app: rightsd, role: worker }
  template:
    metadata:
      labels: { app: rightsd, role: worker }
    spec:
      containers:
        - name: rightsd
          image: rightsd
          args: [run, --except, render]
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            # Room for several records of 100,000 files at once.
            limits: { memory: 2Gi }
