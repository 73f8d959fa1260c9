apiVersion: 1
providers:
  - name: phimesh
    type: file
    options:
      path: /etc/grafana/dashboards
