apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: viewer
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [wayleave.dev]
    resources: [bandwidthclaims, links, pathreservations, reservationquotas]
    verbs: [get, list, watch]
---
# Tenants write claims and reservations, and never Links, quotas or any status.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tenant
  labels:
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [wayleave.dev]
    resources: [bandwidthclaims, pathreservations]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [wayleave.dev]
    resources: [reservationquotas]
    verbs: [get, list, watch]
---
# Links are cluster-scoped, so a RoleBinding to view does not reach them. This role does,
# through a ClusterRoleBinding, without showing other tenants' reservations.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: link-viewer
rules:
  - apiGroups: [wayleave.dev]
    resources: [links]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: link-admin
rules:
  - apiGroups: [wayleave.dev]
    resources: [links]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: quota-admin
rules:
  - apiGroups: [wayleave.dev]
    resources: [reservationquotas]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: metrics-reader
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]
