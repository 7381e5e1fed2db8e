# Does not fit either, but is worth more than the backup. The controller picks its route.
apiVersion: wayleave.dev/v1alpha1
kind: PathReservation
metadata:
  name: live-video
spec:
  from: fra
  to: lon
  bandwidth: 5G
  cost: 100
