# For promtool. Each case gives the alerts that are firing at some times.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a leader that works
    interval: 1m
    input_series:
      - {series: 'wayleave_takeover_duration_seconds{pod="standby"}', values: 0x30}
      - {series: 'wayleave_takeover_duration_seconds{pod="leader"}', values: 1x10 0 0 0 1x16}
      - {series: wayleave_stalled_seconds, values: 0x10 50 110 0x17}
      - {series: wayleave_unwritable_reservations, values: 0x10 1 1 1 0x16}
      - {series: wayleave_backlog, values: 5000-100x30}
      - {series: wayleave_status_write_errors_total, values: 0+1x30}
      - {series: 'wayleave_link_capacity_bits_per_second{link="l"}', values: 10x10 5x19}
      - {series: 'wayleave_link_reserved_bits_per_second{link="l"}', values: 10x12 5x17}
      - {series: 'wayleave_link_shaped{link="l"}', values: 1x10 0 0 0 1x16}
      - {series: wayleave_allocator_round_age_seconds, values: 0.2x10 3 3 0.2x17}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 30m, exp_samples: []}

  - name: a new leader's backlog is no cause for alarm
    interval: 1m
    input_series:
      - {series: wayleave_takeover_duration_seconds, values: 1x30}
      - {series: wayleave_backlog, values: _x5 100 200 300 0x20}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 30m, exp_samples: []}

  - name: everything is wrong
    interval: 1m
    input_series:
      - {series: wayleave_takeover_duration_seconds, values: 0x30}
      - {series: wayleave_stalled_seconds, values: 1+60x30}
      - {series: wayleave_unwritable_reservations, values: 1x30}
      - {series: wayleave_backlog, values: 5000-10x7 4940+10x7 5000-10x7 4940+10x7}
      - {series: wayleave_status_write_errors_total, values: 0+60x30}
      - {series: 'wayleave_link_capacity_bits_per_second{link="l"}', values: 5x30}
      - {series: 'wayleave_link_reserved_bits_per_second{link="l"}', values: 10x30}
      - {series: 'wayleave_link_shaped{link="l"}', values: 0x30}
      - {series: wayleave_allocator_round_age_seconds, values: 3+60x30}
      - {series: 'wayleave_quota_valid{reservation_namespace="team", quota="share"}', values: 0x30}
    promql_expr_test:
      # The minute at which each first fires.
      - expr: 'min by (alertname) (min_over_time(timestamp(ALERTS{alertstate="firing"})[1h:1m])) / 60'
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="WayleaveAllocatorStalled"}', value: 2}
          - {labels: '{alertname="WayleaveStalled"}', value: 3}
          - {labels: '{alertname="WayleaveNotDeciding"}', value: 5}
          - {labels: '{alertname="WayleaveUnwritableReservations"}', value: 5}
          - {labels: '{alertname="WayleaveLinkOverbooked"}', value: 5}
          - {labels: '{alertname="WayleaveLinkNotShaped"}', value: 5}
          - {labels: '{alertname="WayleaveQuotaInvalid"}', value: 5}
          - {labels: '{alertname="WayleaveBacklog"}', value: 10}
          - {labels: '{alertname="WayleaveWritesFailing"}', value: 16}
    alert_rule_test:
      - alertname: WayleaveLinkOverbooked
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, link: l}
            exp_annotations: {summary: "Link l was shrunk below its grants, and has not been repaired."}

  - name: no replica is scraped
    interval: 1m
    promql_expr_test:
      - expr: 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="WayleaveNotDeciding"}', value: 1}
