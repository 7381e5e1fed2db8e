apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - flowschema.yaml
  - installation.yaml
  - metadata.yaml
