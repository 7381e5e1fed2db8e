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

{{/* Not empty if claims are on. An upgrade with --reuse-values has no such value, and gets the default. */}}
{{- define "wayleave.claims" -}}
{{- if ne (toString (.Values.claims).enabled) "false" }}true{{ end -}}
{{- end }}

{{- define "wayleave.image" -}}
{{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
{{- end }}

{{/*
Admission policies and FlowSchemas from config/, under this release's names. Takes the root context and
the name of a file in generated/.
*/}}
{{- define "wayleave.policies" -}}
{{- $root := first . -}}
{{- $prefix := include "wayleave.prefix" $root -}}
{{- range include "wayleave.generated" . | splitList "---\n" }}
{{- $object := fromYaml . }}
{{- $_ := set $object "metadata" (include "wayleave.clusterMetadata" (list $root (trimPrefix "wayleave-" $object.metadata.name)) | fromYaml) }}
{{- if $object.spec.policyName }}
{{- $_ := set $object.spec "policyName" $object.metadata.name }}
{{- end }}
{{- with $object.spec.paramRef }}
{{- $_ := set . "name" (printf "%s-webhook" $prefix) }}
{{- end }}
{{- range $object.spec.rules }}
{{- $_ := set (first .subjects) "serviceAccount" (dict "name" (printf "%s-controller" $prefix) "namespace" $root.Release.Namespace) }}
{{- $_ := set (first .resourceRules) "namespaces" (list $root.Release.Namespace) }}
{{- end }}
---
{{ toYaml $object }}
{{- end }}
{{- end }}

{{/* A file in generated/, with this release's user names. Takes the root context and the file's name. */}}
{{- define "wayleave.generated" -}}
{{- $root := first . -}}
{{- $prefix := include "wayleave.prefix" $root -}}
{{- $root.Files.Get (printf "generated/%s" (last .))
  | replace "':wayleave-" (printf "':%s-" $prefix)
  | replace ":wayleave-system:wayleave-" (printf ":%s:%s-" $root.Release.Namespace $prefix) -}}
{{- end }}
