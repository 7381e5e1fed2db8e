{{- if (.Values.shaping).enabled }}
{{- $prefix := include "wayleave.prefix" . }}
{{- $shaping := .Values.shaping }}
{{- $selector := merge (dict "app.kubernetes.io/name" "wayleave-agent") (include "wayleave.selector" . | fromYaml) }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "wayleave.metadata" (list . "agent") | nindent 2 }}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "wayleave.metadata" (list . "agent") | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (dict) $selector (include "wayleave.labels" . | fromYaml) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ $prefix }}-agent
      {{- range $field, $value := merge (pick $shaping "priorityClassName" "nodeSelector" "tolerations") (pick .Values "imagePullSecrets") }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      hostNetwork: true
      securityContext:
        # A capability that is added has no effect for any other user.
        runAsUser: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: agent
          image: {{ include "wayleave.image" . }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [/wayleave-agent]
          args:
            - --node=$(NODE_NAME)
            - --pod=$(POD_NAME)
            - --daemonset={{ $prefix }}-agent
            - --namespace={{ .Release.Namespace }}
            - --metrics-bind-address=[$(NODE_IP)]:{{ $shaping.metricsPort }}
            - --health-probe-bind-address=127.0.0.1:{{ $shaping.probePort }}
            - --zap-log-level={{ .Values.logLevel }}
          env:
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NODE_IP, valueFrom: {fieldRef: {fieldPath: status.hostIP}}}
          ports:
            - {name: metrics, containerPort: {{ $shaping.metricsPort }}}
            - {name: probes, containerPort: {{ $shaping.probePort }}}
          livenessProbe:
            httpGet: {host: 127.0.0.1, path: /healthz, port: probes}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {host: 127.0.0.1, path: /readyz, port: probes}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- toYaml $shaping.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, BPF]
          volumeMounts:
            - {name: allocator-token, mountPath: /var/run/secrets/wayleave.dev, readOnly: true}
      volumes:
        - name: allocator-token
          projected:
            sources:
              - serviceAccountToken: {audience: wayleave.dev/allocator, path: token}
{{- include "wayleave.policies" (list . "policy.yaml") }}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "wayleave.metadata" (list . "agent" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      scheme: https
      interval: {{ .Values.serviceMonitor.interval }}
      authorization:
        credentials: {name: {{ $prefix }}-scraper, key: token}
      tlsConfig:
        insecureSkipVerify: true
{{- end }}
{{- end }}
