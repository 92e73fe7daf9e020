global: { scrape_interval: 15s }
rule_files: [alerts.yml]
scrape_configs:
  - job_name: rendition # the alerts and the dashboard select by this name
    static_configs:
      - targets: ["edge:9080", "regional:9080", "shield:9080"] # each node's admin.listen
