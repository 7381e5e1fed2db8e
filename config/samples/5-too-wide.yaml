# Can never fit, so the webhook denies it.
apiVersion: wayleave.dev/v1alpha1
kind: PathReservation
metadata:
  name: too-wide
spec:
  path: [fra-ams]
  bandwidth: 40G
