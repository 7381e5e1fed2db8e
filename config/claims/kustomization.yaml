# What claims and the gating of pods need, besides the patch in config/default.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - bindings.yaml
  - pods.yaml
