# Prometheus alert rules. They expect the controllers to be scraped as the job "cvsap".
groups:
  - name: cvsap
    interval: 5s
    rules:
      - alert: CvsapControllerDown
        expr: up{job="cvsap"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so it repairs no tree."
      - alert: CvsapNoLeader
        expr: max by (job) (cvsap_leader) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No controller leads. Look at etcd.
      - alert: CvsapStreamLosesPackets
        expr: cvsap_request_loss_ratio > 0.01
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: >-
            Request {{ $labels.request }} loses {{ $value | humanizePercentage }} of its packets
            on the way to {{ $labels.terminal }}.
      - alert: CvsapRequestsDegraded
        expr: cvsap_requests{state="degraded"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Degraded requests: {{ $value }}. See cvsap request list --state degraded."
      - alert: CvsapStoreFailing
        expr: cvsap_store_failing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its store, and refuses all changes."
      - alert: CvsapLinkLossy
        expr: cvsap_links_lossy > 0
        labels: {severity: warning}
        annotations:
          summary: "Links that trees keep off for their loss: {{ $value }}. See cvsap topology."
      - alert: CvsapLinkNearlyFull
        expr: cvsap_link_load_mbps / (cvsap_link_capacity_mbps > 0) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            The link from {{ $labels.source }} to {{ $labels.target }} is
            {{ $value | humanizePercentage }} full.
      - alert: CvsapRequestsWithWarnings
        expr: cvsap_warnings > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Requests whose {{ $labels.term }} holds only in part: {{ $value }}."
