apiVersion: wayleave.dev/v1alpha1
kind: Link
metadata:
  name: fra-ams
spec: {from: fra, to: ams, capacity: 10G}
---
apiVersion: wayleave.dev/v1alpha1
kind: Link
metadata:
  name: ams-lon
spec: {from: ams, to: lon, capacity: 10G}
