apiVersion: v1
kind: ServiceAccount
metadata:
  name: wayleave-agent
  namespace: wayleave-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: wayleave-agent
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: wayleave-agent}
subjects:
  - {kind: ServiceAccount, name: wayleave-agent, namespace: wayleave-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: wayleave-agent
  namespace: wayleave-system
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: wayleave-agent}
subjects:
  - {kind: ServiceAccount, name: wayleave-agent, namespace: wayleave-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: wayleave-shaping
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: wayleave-shaping}
subjects:
  - {kind: ServiceAccount, name: wayleave-controller, namespace: wayleave-system}
