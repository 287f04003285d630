# Alert rules for the service and its monitors. They expect the jobs `ipdc` and `ipdc-monitor`, one service in each
# Prometheus, and a scrape at least every 15 s.
groups:
  - name: ipdc
    rules:
      - alert: IpdcDown
        expr: up{job=~"ipdc|ipdc-monitor"} == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer." }

      - alert: IpdcNotBroadcasting
        expr: sum(rate(ipdc_sent_packets_total[1m])) == 0 or absent(ipdc_sent_packets_total)
        for: 15s
        labels: { severity: critical }
        annotations: { summary: "No node has sent a packet for a minute." }

      - alert: IpdcTwoSenders
        expr: sum(ipdc_broadcasting) > 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "Several nodes are sending at once." }

      - alert: IpdcMessageWithheld
        expr: increase(ipdc_unsendable_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "A stored message could not go on air. Its off_air_reason says why." }

      - alert: IpdcApprovalWaiting
        expr: max(ipdc_approvals_waiting) > 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "An emergency has waited two minutes for a second person." }

      - alert: IpdcFeedUnwell
        expr: max by (feed) (ipdc_feed_state{state="ok"}) == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The feed {{ $labels.feed }} is not in order. GET /v1/feeds says why." }

      - alert: IpdcCertificateRunsOut
        expr: min by (key) (ipdc_signing_certificate_end_timestamp_seconds) - time() < 30 * 86400
        labels: { severity: warning }
        annotations: { summary: "The certificate of the key {{ $labels.key }} has under 30 days left. Without it no warning can be launched." }

      # A fault may come and go between two scrapes.
      - alert: IpdcAirFault
        expr: ipdc_monitor_faults > 0 or increase(ipdc_monitor_raised_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "The monitor at {{ $labels.instance }} has found a fault: {{ $labels.kind }}." }

      # The same as the service knows it, for monitors that Prometheus cannot reach.
      - alert: IpdcMonitorUnwell
        expr: max by (state) (ipdc_monitors{state=~"faulty|lost"}) > 0
        labels: { severity: critical }
        annotations: { summary: "A monitor is {{ $labels.state }}. GET /v1/monitors names it." }

      - alert: IpdcNoMonitor
        expr: sum(ipdc_monitors{state=~"ok|faulty"}) == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "No monitor is running, so nothing proves that warnings are heard." }

      - alert: IpdcSlowEmergency
        expr: increase(ipdc_monitor_time_to_active_seconds_count[10m]) > ignoring (le) increase(ipdc_monitor_time_to_active_seconds_bucket{le=~"8|8.0"}[10m])
        labels: { severity: warning }
        annotations: { summary: "An emergency took over 8 s to reach the monitor at {{ $labels.instance }}." }
