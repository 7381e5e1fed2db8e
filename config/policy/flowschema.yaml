# Without this, the renewal of the leader's lease would wait in the API server behind the controller's own
# status writes, and a backlog could cost it the lease. The writes of the fence go the same way.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: leases
spec:
  priorityLevelConfiguration: {name: leader-election}
  # That of the built-in workload-leader-election, which covers only kube-system.
  matchingPrecedence: 200
  distinguisherMethod: {type: ByUser}
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount: {name: wayleave-controller, namespace: wayleave-system}
      resourceRules:
        - apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: [wayleave-system]
          verbs: [get, create, update]
