# A site's connection to the cloud, with one Link for each direction. The recipes use these.
apiVersion: wayleave.dev/v1alpha1
kind: Link
metadata:
  name: uplink
spec:
  from: site
  to: cloud
  capacity: 9G
---
apiVersion: wayleave.dev/v1alpha1
kind: Link
metadata:
  name: downlink
spec:
  from: cloud
  to: site
  capacity: 9G
