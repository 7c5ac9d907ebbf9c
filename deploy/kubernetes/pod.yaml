# What the pods of all deployments have in common.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # A service named rightsd-api would otherwise add variables that start with RIGHTSD_.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than worker.shutdown_grace.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: rightsd
          env:
            - { name: RIGHTSD_CONFIG, value: /etc/rightsd/rightsd.toml }
          envFrom:
            - secretRef: { name: rightsd-aws, optional: true }
          ports:
            - { name: api, containerPort: 8080 }
            - { name: ops, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: ops }
            periodSeconds: 2
            failureThreshold: 60
          # Not /readyz: a restart does not end an outage.
          livenessProbe:
            httpGet: { path: /healthz, port: ops }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: ops }
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/rightsd }
            - { name: secrets, mountPath: /run/secrets/rightsd }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: settings, configMap: { name: rightsd } }
        - { name: secrets, secret: { secretName: rightsd } }
        - { name: tmp, emptyDir: {} }
