# Fits, and is admitted.
apiVersion: wayleave.dev/v1alpha1
kind: PathReservation
metadata:
  name: nightly-backup
spec:
  path: [fra-ams, ams-lon]
  bandwidth: 8G
  cost: 10
