{{- $prefix := include "wayleave.prefix" . }}
{{- if not .Values.certManager.enabled }}
# The controller fills this in, so no key ever appears in the chart's output.
apiVersion: v1
kind: Secret
metadata:
  {{- include "wayleave.metadata" (list . "webhook-cert") | nindent 2 }}
{{- else }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "wayleave.metadata" (list . "webhook") | nindent 2 }}
spec:
  secretName: {{ $prefix }}-webhook-tls
  dnsNames:
    - {{ $prefix }}-webhook.{{ .Release.Namespace }}.svc
  issuerRef:
    {{- .Values.certManager.issuerRef | default (dict "kind" "Issuer" "name" (printf "%s-ca" $prefix)) | toYaml | nindent 4 }}
{{- if not .Values.certManager.issuerRef }}
---
# A certificate that was its own authority would change what the API server has to trust at each
# renewal. This authority keeps its key, so not even its own renewal does.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "wayleave.metadata" (list . "ca") | nindent 2 }}
spec:
  secretName: {{ $prefix }}-ca
  isCA: true
  commonName: wayleave-ca
  duration: 87600h
  privateKey:
    rotationPolicy: Never
  issuerRef:
    kind: Issuer
    name: {{ $prefix }}-self-signed
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "wayleave.metadata" (list . "ca") | nindent 2 }}
spec:
  ca:
    secretName: {{ $prefix }}-ca
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "wayleave.metadata" (list . "self-signed") | nindent 2 }}
spec:
  selfSigned: {}
{{- end }}
{{- end }}
