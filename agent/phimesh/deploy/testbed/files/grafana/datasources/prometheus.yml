apiVersion: 1
datasources:
  - name: Prometheus
    uid: phimesh-prometheus  # the dashboards refer to it
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 1s  # the scrape interval
