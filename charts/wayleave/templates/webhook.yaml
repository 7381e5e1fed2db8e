{{- $name := printf "%s-webhook" (include "wayleave.prefix" .) }}

{{- /* An admission policy refuses a second installation too, but only once Helm has made a part of it. */}}
{{- range (lookup "admissionregistration.k8s.io/v1" "ValidatingWebhookConfiguration" "" "").items }}
{{- range .webhooks }}
{{- if eq .name "reservations.wayleave.dev" }}
{{- with .clientConfig.service }}
{{- if or (ne .name $name) (ne .namespace $.Release.Namespace) }}
{{- fail (printf "Wayleave is already installed, as %s in the namespace %s, and one installation serves the whole cluster; upgrade that one, or uninstall it first" (trimSuffix "-webhook" .name) .namespace) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{- range include "wayleave.generated" (list . "manifests.yaml") | splitList "---\n" | compact }}
{{- $configuration := fromYaml . }}
{{- $webhooks := $configuration.webhooks }}
{{- if and (include "wayleave.claims" $) (eq $configuration.kind "MutatingWebhookConfiguration") }}
{{- $webhooks = concat $webhooks ($.Files.Get "generated/gating.yaml" | fromYaml).webhooks }}
{{- end }}
{{- range $webhooks }}
{{- $_ := mergeOverwrite .clientConfig.service (dict "name" $name "namespace" $.Release.Namespace "port" (int $.Values.webhook.servicePort)) }}
{{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: {{ $configuration.kind }}
metadata:
  {{- include "wayleave.clusterMetadata" (list $ "webhook") | nindent 2 }}
  {{- if $.Values.certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ $.Release.Namespace }}/{{ $name }}
  {{- end }}
webhooks:
  {{- toYaml $webhooks | nindent 2 }}
{{- end }}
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
