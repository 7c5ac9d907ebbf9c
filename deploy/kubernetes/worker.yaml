apiVersion: apps/v1
kind: Deployment
metadata:
  name: rightsd-worker
spec:
  selector:
    matchLabels: { app: rightsd, role: worker }
  template:
    metadata:
      labels: { app: rightsd, role: worker }
    spec:
      containers:
        - name: rightsd
          image: rightsd
          args: [run]
          resources:
            requests: { cpu: "2", memory: 512Mi }
            # Room for several agreements of 100,000 files at once.
            limits: { memory: 2Gi }
