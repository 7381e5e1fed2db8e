{{- if .Values.prometheusRule.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "wayleave.metadata" (list . "alerts" .Values.prometheusRule.labels) | nindent 2 }}
spec:
  groups:
    - name: wayleave
      rules:
        - alert: WayleaveNotDeciding
          expr: absent(wayleave_takeover_duration_seconds > 0)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: No replica has taken over, so new reservations stay Pending.
        - alert: WayleaveStalled
          expr: wayleave_stalled_seconds > 60
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: The leader has work to do, and has stored no decision for minutes.
        - alert: WayleaveUnwritableReservations
          expr: wayleave_unwritable_reservations > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: Some reservations cannot be written, so they keep their room and cannot be preempted. The leader's log names them.
        - alert: WayleaveBacklog
          expr: wayleave_backlog > 0 unless wayleave_backlog < 0.95 * (wayleave_backlog offset 5m)
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Reservations have awaited a decision for ten minutes, and the backlog is not shrinking.
        - alert: WayleaveWritesFailing
          expr: rate(wayleave_status_write_errors_total[5m]) > 0.05
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: Decisions cannot be written. The leader's log names the reservation and the error.
        - alert: WayleaveLinkOverbooked
          expr: wayleave_link_reserved_bits_per_second > wayleave_link_capacity_bits_per_second
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: {{ "Link {{ $labels.link }} was shrunk below its grants, and has not been repaired." | quote }}
        - alert: WayleaveQuotaInvalid
          expr: wayleave_quota_valid == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: {{ "Namespace {{ $labels.reservation_namespace }} can reserve nothing, because quota {{ $labels.quota }} has a malformed selector." | quote }}
        - alert: WayleaveLinkNotShaped
          expr: wayleave_link_shaped == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: {{ "Packets may not obey the grants on link {{ $labels.link }}. Its Shaped condition gives the cause." | quote }}
        - alert: WayleaveAllocatorStalled
          expr: wayleave_allocator_round_age_seconds > 2
          for: 2m
          labels: {severity: warning}
          annotations:
            summary: The allocator's rounds are late or have stopped, so grants on Shared links may not be protected. See whether the leader is short of CPU.
{{- end }}
