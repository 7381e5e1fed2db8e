{{- range list "flowschema.yaml" "installation.yaml" "metadata.yaml" }}
{{- include "wayleave.policies" (list $ .) }}
{{- end }}
{{- if include "wayleave.claims" . }}
{{- include "wayleave.policies" (list . "pods.yaml") }}
{{- end }}
