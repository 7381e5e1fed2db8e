{{- $prefix := include "wayleave.prefix" . }}
{{- $controller := printf "%s:%s-controller" .Release.Namespace $prefix }}
{{- $generated := .Files.Get "generated/manifests.yaml" | replace "wayleave-system:wayleave-controller" $controller | fromYaml }}
{{- range $generated.webhooks }}
{{- $_ := mergeOverwrite .clientConfig.service (dict "name" (printf "%s-webhook" $prefix) "namespace" $.Release.Namespace "port" (int $.Values.webhook.servicePort)) }}
{{- end }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "wayleave.clusterMetadata" (list . "webhook") | nindent 2 }}
  {{- if .Values.certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ $prefix }}-webhook
  {{- end }}
webhooks:
  {{- toYaml $generated.webhooks | nindent 2 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "wayleave.metadata" (list . "webhook") | nindent 2 }}
spec:
  selector:
    {{- include "wayleave.selector" . | nindent 4 }}
  ports:
    - name: webhook
      port: {{ .Values.webhook.servicePort }}
      targetPort: webhook
