apiVersion: wayleave.dev/v1alpha1
kind: ReservationQuota
metadata:
  name: team
spec:
  totalCost: 1000
  maxDuration: 24h
  maxAdvance: 720h
  links:
    - selector: {matchLabels: {tier: wan}}
      bandwidth: 4G
      guaranteed: 1G
