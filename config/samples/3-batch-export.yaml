# Does not fit beside the backup, and is too cheap to displace it.
apiVersion: wayleave.dev/v1alpha1
kind: PathReservation
metadata:
  name: batch-export
spec:
  path: [fra-ams]
  bandwidth: 4G
  cost: 1
