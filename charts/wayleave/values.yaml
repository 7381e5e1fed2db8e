# docs/chart.md describes every value.

image:
  # No image is published: build one with `make image`, and put it where your nodes can pull it.
  repository: wayleave-controller
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

replicas: 2
policy: randomized
maxCost: 0
requireQuota: false
rejectedMemory: 1h
deleteFinishedAfter: ""
logLevel: info
extraArgs: []

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 1Gi
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
podAnnotations: {}
podLabels: {}
hostNetwork: false
metricsPort: 8443
probePort: 8081

claims:
  enabled: true

shaping:
  enabled: false
  nodeSelector:
    kubernetes.io/os: linux
  tolerations:
    - operator: Exists
  priorityClassName: ""
  resources:
    requests:
      cpu: 20m
      memory: 64Mi
    limits:
      memory: 512Mi
  metricsPort: 9843
  probePort: 9844
  allocatorPort: 9444

crds:
  install: true

rbac:
  everyoneReadsLinks: false

webhook:
  port: 9443
  servicePort: 443

certManager:
  enabled: false
  issuerRef: {}

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

prometheusRule:
  enabled: false
  labels: {}

dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

networkPolicy:
  enabled: false
  webhookFrom: []
  metricsFrom: []
  allocatorFrom: []
