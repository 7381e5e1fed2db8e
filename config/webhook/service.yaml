apiVersion: v1
kind: Service
metadata:
  name: webhook
  namespace: system
spec:
  selector:
    app.kubernetes.io/name: wayleave
  ports:
    - name: webhook
      port: 443
      targetPort: webhook
---
# The controller fills this in.
apiVersion: v1
kind: Secret
metadata:
  name: webhook-cert
  namespace: system
