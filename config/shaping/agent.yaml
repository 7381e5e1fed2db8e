apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: wayleave-agent
  namespace: wayleave-system
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: wayleave-agent
  template:
    metadata:
      labels:
        app.kubernetes.io/name: wayleave-agent
    spec:
      serviceAccountName: wayleave-agent
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      hostNetwork: true
      securityContext:
        # A capability that is added has no effect for any other user.
        runAsUser: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: agent
          image: wayleave-controller:dev
          command: [/wayleave-agent]
          args:
            - --node=$(NODE_NAME)
            - --pod=$(POD_NAME)
            - --daemonset=wayleave-agent
            - --namespace=wayleave-system
            - --metrics-bind-address=[$(NODE_IP)]:9843
            - --health-probe-bind-address=127.0.0.1:9844
          env:
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NODE_IP, valueFrom: {fieldRef: {fieldPath: status.hostIP}}}
          ports:
            - {name: metrics, containerPort: 9843}
            - {name: probes, containerPort: 9844}
          livenessProbe:
            httpGet: {host: 127.0.0.1, path: /healthz, port: probes}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {host: 127.0.0.1, path: /readyz, port: probes}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 20m, memory: 64Mi}
            limits: {memory: 512Mi}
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
