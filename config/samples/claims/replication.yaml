# A replication that wants 2G, and can live with 500M.
apiVersion: wayleave.dev/v1alpha1
kind: BandwidthClaim
metadata:
  name: replication
spec:
  from: fra
  to: lon
  bandwidth: 2G
  minBandwidth: 500M
  cost: 5
---
# In practice, the label goes in the pod template of a Deployment or a Job.
apiVersion: v1
kind: Pod
metadata:
  name: replica
  labels:
    wayleave.dev/claim: replication
spec:
  containers:
    - name: replica
      image: registry.example.com/replica:v1
