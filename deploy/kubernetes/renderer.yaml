# Running out of memory ends a whole container, so these carry no revocations.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rightsd-renderer
spec:
  selector:
    matchLabels: { app: rightsd, role: renderer }
  template:
    metadata:
      labels: { app: rightsd, role: renderer }
    spec:
      containers:
        - name: rightsd
          image: rightsd
          args: [run, --roles, render]
          resources:
            requests: { cpu: "2", memory: 512Mi }
            # Room for several agreements of 100,000 files at once.
            limits: { memory: 2Gi }
