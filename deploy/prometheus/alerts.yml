groups:
  - name: rendition
    rules:
      # A target that is down has no metrics to say what it is. So it counts as a node if it was one
      # within the last week, or if its job or its Kubernetes label says so.
      - alert: RenditionDown
        expr: >-
          (up and ignoring (version, exported_version) last_over_time(rendition_build_info[1w])
          or up{job="rendition"} or up{app_kubernetes_io_name="rendition"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot be scraped" }
      # Service discovery drops the target of a pod that is gone, and RenditionDown goes with it.
      - alert: RenditionAbsent
        expr: absent(rendition_build_info)
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "no Rendition node is being scraped" }
      - alert: RenditionErrors
        expr: sum by (instance) (rate(rendition_requests_total{result="error"}[5m])) / sum by (instance) (rate(rendition_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} refuses or fails over 5% of its requests" }
      - alert: RenditionUpstreamFailing
        expr: sum by (instance) (rate(rendition_upstream_requests_total{outcome="failed"}[5m])) / sum by (instance) (rate(rendition_upstream_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} gets no answer to over 5% of its requests upstream" }
      - alert: RenditionOverloaded
        expr: sum by (instance) (rate(rendition_stand_ins_total[5m])) / sum by (instance) (rate(rendition_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} sends stand-ins; give it more CPU or limits.in_flight" }
      - alert: RenditionRefusesConnections
        expr: rate(rendition_connections_refused_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is at limits.connections" }
      - alert: RenditionDiskDegraded
        expr: rendition_disk_degraded == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} cannot write to its disk, and caches in memory only" }
      - alert: RenditionParentAbsent
        expr: max by (instance) (rendition_peers{role="parent",state="absent"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has no stream to a parent, so purges and plans do not cross; it is down or has another cluster.secret" }
      - alert: RenditionPlanStale
        expr: rendition_plan_age_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has had no plan for ten minutes" }
      - alert: RenditionWorkersCrash
        expr: increase(rendition_worker_restarts_total{reason="crash"}[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "a picture has crashed a worker of {{ $labels.instance }}; its log names the URL" }
