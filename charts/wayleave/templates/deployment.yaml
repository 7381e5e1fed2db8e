{{- $prefix := include "wayleave.prefix" . }}
{{- /* An upgrade with --reuse-values has none of the values that a later chart added. */}}
{{- $webhookPort := .Values.webhook.port | default 9443 | int }}
{{- $metricsPort := .Values.metricsPort | default 8443 | int }}
{{- $probePort := .Values.probePort | default 8081 | int }}
{{- $allocatorPort := (.Values.shaping).allocatorPort | default 9444 | int }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "wayleave.metadata" (list . "controller") | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "wayleave.selector" . | nindent 6 }}
  strategy:
    rollingUpdate:
      {{- if .Values.hostNetwork }}
      # A node has room for one replica's ports, and there may be no spare node.
      maxUnavailable: 1
      {{- else }}
      maxUnavailable: 0
      {{- end }}
  template:
    metadata:
      labels:
        {{- merge (include "wayleave.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $prefix }}-controller
      {{- if .Values.hostNetwork }}
      hostNetwork: true
      {{- end }}
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: controller
          image: {{ include "wayleave.image" . }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - --namespace={{ .Release.Namespace }}
            - --policy={{ .Values.policy }}
            - --max-cost={{ int64 .Values.maxCost }}
            - --rejected-memory={{ .Values.rejectedMemory }}
            - --zap-log-level={{ .Values.logLevel }}
            - --webhook-bind-address=:{{ $webhookPort }}
            - --metrics-bind-address=:{{ $metricsPort }}
            - --health-probe-bind-address=:{{ $probePort }}
            {{- if not (include "wayleave.claims" .) }}
            - --claims=false
            {{- end }}
            {{- if .Values.requireQuota }}
            - --require-quota
            {{- end }}
            {{- with .Values.deleteFinishedAfter }}
            - --delete-finished-after={{ . }}
            {{- end }}
            {{- if .Values.certManager.enabled }}
            - --webhook-tls-secret={{ $prefix }}-webhook-tls
            {{- else }}
            - --webhook-cert-secret={{ $prefix }}-webhook-cert
            - --webhook-service={{ $prefix }}-webhook
            - --webhook-configuration={{ $prefix }}-webhook
            {{- end }}
            {{- if (.Values.shaping).enabled }}
            - --shaping
            - --allocator-bind-address=[$(POD_IP)]:{{ $allocatorPort }}
            - --agent-service-account={{ $prefix }}-agent
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          {{- if (.Values.shaping).enabled }}
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          {{- end }}
          ports:
            - {name: webhook, containerPort: {{ $webhookPort }}}
            - {name: metrics, containerPort: {{ $metricsPort }}}
            - {name: probes, containerPort: {{ $probePort }}}
            {{- if (.Values.shaping).enabled }}
            - {name: allocator, containerPort: {{ $allocatorPort }}}
            {{- end }}
          livenessProbe:
            httpGet: {path: /healthz, port: probes}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: probes}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # The pod keeps answering until the Service has stopped sending it requests.
            preStop:
              sleep: {seconds: 3}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "wayleave.selector" . | nindent 14 }}
      {{- range $field, $value := pick .Values "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
{{- if gt (int .Values.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "wayleave.metadata" (list . "controller") | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "wayleave.selector" . | nindent 6 }}
{{- end }}
