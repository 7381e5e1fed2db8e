# The generated RBAC rules and webhook match conditions spell out this namespace and prefix.
# To install under other names, use the Helm chart.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: wayleave-system
namePrefix: wayleave-
labels:
  - pairs:
      app.kubernetes.io/name: wayleave
    includeSelectors: true
resources:
  - ../crd
  - ../rbac
  - ../manager
  - ../webhook
  - ../policy
  - ../claims
patches:
  - path: gating.yaml
