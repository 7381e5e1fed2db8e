{{- /* As templates, the CRDs upgrade with the chart. The annotations keep them, and so every reservation, on uninstall. */}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "generated/wayleave.dev_*.yaml" }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $_ := set $crd.metadata.annotations "helm.sh/resource-policy" "keep" }}
{{- $_ := set $crd.metadata.annotations "argocd.argoproj.io/sync-options" "Delete=false,Prune=false" }}
{{- $_ := set $crd.metadata "labels" (include "wayleave.labels" $ | fromYaml) }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
