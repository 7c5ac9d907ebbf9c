apiVersion: 1
providers:
  - name: rightsd
    type: file
    options:
      path: /etc/grafana/dashboards
