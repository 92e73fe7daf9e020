# promtool test rules alerts.test.yml
# Each alert must fire for the node `bad`, and not for `good`.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="rendition",instance="bad"}', values: 0x20 }
      - { series: 'up{job="rendition",instance="good"}', values: 1x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionDown
        exp_alerts:
          - exp_labels: { instance: bad, job: rendition, severity: critical }
            exp_annotations: { summary: "bad cannot be scraped" }
  # In a job shared with other programs, one of which has been given a former node's address.
  - interval: 1m
    input_series:
      - { series: 'up{job="pods",instance="bad",pod="a"}', values: 1x5 0x200 }
      - { series: 'rendition_build_info{job="pods",instance="bad",pod="a",version="1"}', values: 1x5 stale }
      - { series: 'up{job="pods",instance="good",pod="b"}', values: 1x205 }
      - { series: 'rendition_build_info{job="pods",instance="good",pod="b",version="1"}', values: 1x205 }
      - { series: 'rendition_build_info{job="pods",instance="reused",pod="c",version="1"}', values: 1x5 stale }
      - { series: 'up{job="pods",instance="reused",pod="database"}', values: _x6 0x199 }
      - { series: 'up{job="pods",instance="new",app_kubernetes_io_name="rendition"}', values: 0x205 }
    alert_rule_test:
      - eval_time: 200m
        alertname: RenditionDown
        exp_alerts:
          - exp_labels: { instance: bad, job: pods, pod: a, severity: critical }
            exp_annotations: { summary: "bad cannot be scraped" }
          - exp_labels: { instance: new, job: pods, app_kubernetes_io_name: rendition, severity: critical }
            exp_annotations: { summary: "new cannot be scraped" }
  - interval: 1m
    input_series:
      - { series: 'rendition_build_info{job="pods",instance="gone",version="1"}', values: 1x10 stale }
    alert_rule_test:
      - { eval_time: 10m, alertname: RenditionAbsent, exp_alerts: [] }
      - eval_time: 20m
        alertname: RenditionAbsent
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "no Rendition node is being scraped" }
  - interval: 1m
    input_series:
      - { series: 'rendition_requests_total{job="pods",instance="bad",result="error"}', values: 0+60x20 }
      - { series: 'rendition_requests_total{job="pods",instance="good",result="error"}', values: 0+1x20 }
      - { series: 'rendition_requests_total{job="pods",instance="bad",result="hit"}', values: 0+60x20 }
      - { series: 'rendition_requests_total{job="pods",instance="good",result="hit"}', values: 0+60x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionErrors
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations: { summary: "bad refuses or fails over 5% of its requests" }
  - interval: 1m
    input_series:
      - { series: 'rendition_upstream_requests_total{job="pods",instance="bad",outcome="failed"}', values: 0+60x20 }
      - { series: 'rendition_upstream_requests_total{job="pods",instance="good",outcome="failed"}', values: 0+1x20 }
      - { series: 'rendition_upstream_requests_total{job="pods",instance="bad",outcome="answered"}', values: 0+60x20 }
      - { series: 'rendition_upstream_requests_total{job="pods",instance="good",outcome="answered"}', values: 0+60x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionUpstreamFailing
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations: { summary: "bad gets no answer to over 5% of its requests upstream" }
  - interval: 1m
    input_series:
      - { series: 'rendition_stand_ins_total{job="pods",instance="bad"}', values: 0+60x20 }
      - { series: 'rendition_stand_ins_total{job="pods",instance="good"}', values: 0+1x20 }
      - { series: 'rendition_requests_total{job="pods",instance="bad",result="hit"}', values: 0+60x20 }
      - { series: 'rendition_requests_total{job="pods",instance="good",result="hit"}', values: 0+60x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionOverloaded
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations: { summary: "bad sends stand-ins; give it more CPU or limits.in_flight" }
  - interval: 1m
    input_series:
      - { series: 'rendition_connections_refused_total{job="pods",instance="bad"}', values: 0+60x20 }
      - { series: 'rendition_connections_refused_total{job="pods",instance="good"}', values: 0+0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionRefusesConnections
        exp_alerts:
          - exp_labels: { instance: bad, job: pods, severity: warning }
            exp_annotations: { summary: "bad is at limits.connections" }
  - interval: 1m
    input_series:
      - { series: 'rendition_disk_degraded{job="pods",instance="bad"}', values: 1x20 }
      - { series: 'rendition_disk_degraded{job="pods",instance="good"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionDiskDegraded
        exp_alerts:
          - exp_labels: { instance: bad, job: pods, severity: warning }
            exp_annotations: { summary: "bad cannot write to its disk, and caches in memory only" }
  - interval: 1m
    input_series:
      - { series: 'rendition_peers{job="pods",instance="bad",role="parent",state="absent"}', values: 1x20 }
      - { series: 'rendition_peers{job="pods",instance="good",role="parent",state="absent"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionParentAbsent
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations: { summary: "bad has no stream to a parent, so purges and plans do not cross; it is down or has another cluster.secret" }
  - interval: 1m
    input_series:
      - { series: 'rendition_plan_age_seconds{job="pods",instance="bad"}', values: 600+60x20 }
      - { series: 'rendition_plan_age_seconds{job="pods",instance="good"}', values: 9x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionPlanStale
        exp_alerts:
          - exp_labels: { instance: bad, job: pods, severity: warning }
            exp_annotations: { summary: "bad has had no plan for ten minutes" }
  - interval: 1m
    input_series:
      - { series: 'rendition_worker_restarts_total{job="pods",instance="bad",reason="crash"}', values: 0x9 2x10 }
      - { series: 'rendition_worker_restarts_total{job="pods",instance="good",reason="killed"}', values: 0x9 2x10 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RenditionWorkersCrash
        exp_alerts:
          - exp_labels: { instance: bad, job: pods, reason: crash, severity: warning }
            exp_annotations: { summary: "a picture has crashed a worker of bad; its log names the URL" }
