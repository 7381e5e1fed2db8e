{{- range .Files.Get "generated/metadata.yaml" | splitList "---\n" }}
{{- $object := fromYaml . }}
{{- $_ := set $object "metadata" (include "wayleave.clusterMetadata" (list $ $object.metadata.name) | fromYaml) }}
{{- if $object.spec.policyName }}
{{- $_ := set $object.spec "policyName" $object.metadata.name }}
{{- end }}
---
{{ toYaml $object }}
{{- end }}
