apiVersion: 1
providers:
  - name: twin
    type: file
    options:
      path: /etc/grafana/dashboards
