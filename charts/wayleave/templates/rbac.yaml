{{- $prefix := include "wayleave.prefix" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "wayleave.metadata" (list . "controller") | nindent 2 }}

{{- /* Each generated role is installed, and bound, only if its feature is on. */}}
{{- $selfIssued := not .Values.certManager.enabled }}
{{- $shaping := (.Values.shaping).enabled }}
{{- $wanted := dict "controller" true "claims" (include "wayleave.claims" .) "shaping" $shaping "agent" $shaping "cert-secret" $selfIssued "cert-injector" $selfIssued "cert-reader" (not $selfIssued) "sweeper" (ne .Values.deleteFinishedAfter "") }}
{{- range .Files.Get "generated/role.yaml" | replace "wayleave-webhook" (printf "%s-webhook" $prefix) | replace "wayleave-agent" (printf "%s-agent" $prefix) | splitList "---\n" | compact }}
{{- $role := fromYaml . }}
{{- if get $wanted $role.metadata.name }}
{{- $metadata := include (ternary "wayleave.metadata" "wayleave.clusterMetadata" (eq $role.kind "Role")) (list $ $role.metadata.name) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role.kind }}
metadata:
  {{- $metadata | nindent 2 }}
rules:
  {{- toYaml $role.rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role.kind }}Binding
metadata:
  {{- $metadata | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $role.kind }}
  name: {{ $prefix }}-{{ $role.metadata.name }}
subjects:
  - kind: ServiceAccount
    name: {{ $prefix }}-{{ ternary "agent" "controller" (eq $role.metadata.name "agent") }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
{{- end }}

{{- range .Files.Get "generated/user_roles.yaml" | splitList "---\n" }}
{{- $role := fromYaml . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "wayleave.clusterMetadata" (list $ $role.metadata.name ($role.metadata.labels | default dict)) | nindent 2 }}
rules:
  {{- toYaml $role.rules | nindent 2 }}
{{- end }}

{{- if .Values.rbac.everyoneReadsLinks }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "wayleave.clusterMetadata" (list . "link-viewer") | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $prefix }}-link-viewer
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: system:authenticated
{{- end }}
