{{/*
The prefix of every name. It is a valid start of a Service's name, whatever the release is
called, and leaves room for the longest suffix.
*/}}
{{- define "wayleave.prefix" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (hasPrefix "wayleave" $name) }}{{ $name = printf "wayleave-%s" $name }}{{ end -}}
{{- $name | trunc 46 | trimAll "-" -}}
{{- end }}

{{- define "wayleave.selector" -}}
app.kubernetes.io/name: wayleave
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "wayleave.labels" -}}
{{ include "wayleave.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | replace "+" "_" | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* The metadata of an object. Takes the root context, a name suffix, and optional labels. */}}
{{- define "wayleave.clusterMetadata" -}}
{{- $root := index . 0 -}}
name: {{ include "wayleave.prefix" $root }}-{{ index . 1 }}
labels:
  {{- merge (include "wayleave.labels" $root | fromYaml) (append . dict | rest | rest | first) | toYaml | nindent 2 }}
{{- end }}

{{- define "wayleave.metadata" -}}
{{ include "wayleave.clusterMetadata" . }}
namespace: {{ (first .).Release.Namespace | quote }}
{{- end }}

{{- define "wayleave.image" -}}
{{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
{{- end }}

{{/* The body of a webhook configuration. Takes the root context and the generated object. */}}
{{- define "wayleave.webhooks" -}}
{{- $root := first . -}}
{{- $name := printf "%s-webhook" (include "wayleave.prefix" $root) -}}
{{- range (last .).webhooks -}}
{{- $_ := mergeOverwrite .clientConfig.service (dict "name" $name "namespace" $root.Release.Namespace "port" (int $root.Values.webhook.servicePort)) -}}
{{- end -}}
metadata:
  {{- include "wayleave.clusterMetadata" (list $root "webhook") | nindent 2 }}
  {{- if $root.Values.certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ $root.Release.Namespace }}/{{ $name }}
  {{- end }}
webhooks:
  {{- toYaml (last .).webhooks | nindent 2 }}
{{- end }}
