apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - bases/wayleave.dev_bandwidthclaims.yaml
  - bases/wayleave.dev_links.yaml
  - bases/wayleave.dev_pathreservations.yaml
  - bases/wayleave.dev_reservationquotas.yaml
