{{- range list "flowschema.yaml" "installation.yaml" "metadata.yaml" }}
{{- include "wayleave.policies" (list $ .) }}
{{- end }}
