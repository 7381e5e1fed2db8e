{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "wayleave.metadata" (list . "controller") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "wayleave.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- $peers := dict "webhook" .Values.networkPolicy.webhookFrom "metrics" .Values.networkPolicy.metricsFrom }}
    {{- if (.Values.shaping).enabled }}
    {{- $_ := set $peers "allocator" .Values.networkPolicy.allocatorFrom }}
    {{- end }}
    {{- range $port, $from := $peers }}
    - ports:
        - port: {{ $port }}
      {{- with $from }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
{{- end }}
