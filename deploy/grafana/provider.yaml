apiVersion: 1
providers:
  - { name: Rendition, type: file, options: { path: /etc/grafana/dashboards } }
