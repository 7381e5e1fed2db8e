{{- $prefix := include "wayleave.prefix" . }}
{{- $controller := printf "%s:%s-controller" .Release.Namespace $prefix }}
{{- $generated := .Files.Get "generated/manifests.yaml" | replace "wayleave-system:wayleave-controller" $controller | fromYaml }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
{{ include "wayleave.webhooks" (list . $generated) }}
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
