# config/default, with shaping: the agent and the allocator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../default
  - agent.yaml
  - bindings.yaml
  - policy.yaml
patches:
  - target: {kind: Deployment}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --shaping}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: "--allocator-bind-address=[$(POD_IP)]:9444"}
      - {op: add, path: /spec/template/spec/containers/0/env, value: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]}
      - {op: add, path: /spec/template/spec/containers/0/ports/-, value: {name: allocator, containerPort: 9444}}
  # The agent uses the host's network.
  - target: {kind: Namespace}
    patch: |
      - {op: add, path: /metadata/labels/pod-security.kubernetes.io~1enforce, value: privileged}
