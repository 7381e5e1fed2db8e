{{- $prefix := include "wayleave.prefix" . }}
apiVersion: v1
kind: Service
metadata:
  {{- include "wayleave.metadata" (list . "metrics" (dict "app.kubernetes.io/component" "metrics")) | nindent 2 }}
spec:
  selector:
    {{- include "wayleave.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: 8443
      targetPort: metrics
{{- if .Values.serviceMonitor.enabled }}
---
# The scraper gets an identity of its own, which may read the metrics and nothing else.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "wayleave.metadata" (list . "scraper") | nindent 2 }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/service-account-token
metadata:
  {{- include "wayleave.metadata" (list . "scraper") | nindent 2 }}
  annotations:
    kubernetes.io/service-account.name: {{ $prefix }}-scraper
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "wayleave.clusterMetadata" (list . "scraper") | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $prefix }}-metrics-reader
subjects:
  - kind: ServiceAccount
    name: {{ $prefix }}-scraper
    namespace: {{ .Release.Namespace | quote }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "wayleave.metadata" (list . "metrics" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "wayleave.selector" . | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - port: metrics
      scheme: https
      interval: {{ .Values.serviceMonitor.interval }}
      authorization:
        credentials: {name: {{ $prefix }}-scraper, key: token}
      # Each replica serves its metrics with a certificate that it signs itself.
      tlsConfig:
        insecureSkipVerify: true
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "wayleave.metadata" (list . "dashboard" .Values.dashboard.labels) | nindent 2 }}
data:
  {{- (.Files.Glob "dashboards/*.json").AsConfig | nindent 2 }}
{{- end }}
