# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s
tests:
  - name: a day on which all is well, with a standby
    interval: 15s
    input_series:
      - { series: 'up{job="ipdc", instance="a"}', values: 1x40 }
      - { series: 'ipdc_sent_packets_total{instance="a"}', values: 0+30x40 }
      - { series: 'ipdc_sent_packets_total{instance="b"}', values: 0x40 }
      - { series: 'ipdc_broadcasting{instance="a"}', values: 1x40 }
      - { series: 'ipdc_broadcasting{instance="b"}', values: 0x40 }
      - { series: 'ipdc_unsendable_total', values: 0x40 }
      - { series: 'ipdc_approvals_waiting', values: 0 1 1 1 0x36 }
      - { series: 'ipdc_feed_state{feed="rivers", state="ok"}', values: 1 0 0 1x37 }
      - { series: 'ipdc_monitors{state="ok"}', values: 1x40 }
      - { series: 'ipdc_monitors{state="lost"}', values: 0x40 }
      - { series: 'ipdc_monitor_faults{kind="silence"}', values: 0x40 }
      - { series: 'ipdc_monitor_time_to_active_seconds_count', values: 0+1x40 }
      - { series: 'ipdc_monitor_time_to_active_seconds_bucket{le="8.0"}', values: 0+1x40 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 10m, exp_samples: [] }

  - name: a day on which nothing is
    interval: 15s
    input_series:
      - { series: 'up{job="ipdc", instance="a"}', values: 0x40 }
      - { series: 'ipdc_sent_packets_total{instance="b"}', values: 7x40 }
      - { series: 'ipdc_broadcasting{instance="b"}', values: 1x40 }
      - { series: 'ipdc_broadcasting{instance="c"}', values: 1x40 }
      - { series: 'ipdc_unsendable_total', values: 0x30 1x9 }
      - { series: 'ipdc_approvals_waiting', values: 1x40 }
      - { series: 'ipdc_signing_certificate_end_timestamp_seconds{key="a"}', values: 86400x40 }
      - { series: 'ipdc_feed_state{feed="rivers", state="ok"}', values: 0x40 }
      - { series: 'ipdc_monitors{state="ok"}', values: 0x40 }
      - { series: 'ipdc_monitors{state="lost"}', values: 1x40 }
      - { series: 'ipdc_monitor_faults{instance="m", kind="missing"}', values: 0x40 }
      - { series: 'ipdc_monitor_raised_total{instance="m", kind="missing"}', values: 0x30 1x9 }
      - { series: 'ipdc_monitor_time_to_active_seconds_count{instance="m"}', values: 0x30 1x9 }
      - { series: 'ipdc_monitor_time_to_active_seconds_bucket{instance="m", le="8.0"}', values: 0x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="IpdcDown"}', value: 1 }
          - { labels: '{alertname="IpdcNotBroadcasting"}', value: 1 }
          - { labels: '{alertname="IpdcTwoSenders"}', value: 1 }
          - { labels: '{alertname="IpdcMessageWithheld"}', value: 1 }
          - { labels: '{alertname="IpdcApprovalWaiting"}', value: 1 }
          - { labels: '{alertname="IpdcFeedUnwell"}', value: 1 }
          - { labels: '{alertname="IpdcCertificateRunsOut"}', value: 1 }
          - { labels: '{alertname="IpdcAirFault"}', value: 1 }
          - { labels: '{alertname="IpdcMonitorUnwell"}', value: 1 }
          - { labels: '{alertname="IpdcNoMonitor"}', value: 1 }
          - { labels: '{alertname="IpdcSlowEmergency"}', value: 1 }
