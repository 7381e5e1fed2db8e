# RBAC can allow a verb on a kind of object, and nothing finer. These policies narrow two such rights.
# They match a ServiceAccount's name in every namespace. Admission does not apply to policies, so a second
# installation of the same name can overwrite these, and its copy must still hold the first to them.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wayleave-agent-reports
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [wayleave.dev]
        apiVersions: ["*"]
        resources: [links/status]
        operations: [UPDATE]
  matchConditions:
    - name: an-agent
      expression: request.userInfo.username.endsWith(':wayleave-agent')
  variables:
    - name: node
      expression: request.userInfo.?extra[?'authentication.kubernetes.io/node-name'][?0].orValue('')
    # Each of these is a list, of the new object's part and then the old one's.
    - name: statuses
      expression: "[dyn(object.status), dyn(oldObject.status)]"
    - name: othersReports
      expression: variables.statuses.map(status, status.?agents.orValue([]).filter(report, report.node != variables.node))
  validations:
    - expression: variables.node != ''
      message: the agent's token names no node; it must be one that is bound to a pod or a node
      reason: Forbidden
    - expression: variables.othersReports[0] == variables.othersReports[1]
      messageExpression: "'the agent on ' + variables.node + ' may write only the report of that node'"
      reason: Forbidden
    - expression: >-
        variables.statuses.all(status, status.all(field,
          field == 'agents' || variables.statuses[0][?field] == variables.statuses[1][?field]))
      message: an agent may write only status.agents
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wayleave-agent-reports
spec:
  policyName: wayleave-agent-reports
  validationActions: [Deny]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wayleave-pod-patches
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [pods]
        operations: [UPDATE]
  matchConditions:
    - name: the-controller
      expression: request.userInfo.username.endsWith(':wayleave-controller')
  variables:
    # Each of these is a list, of the new object's part and then the old one's.
    - name: specs
      expression: "[dyn(object.spec), dyn(oldObject.spec)]"
    - name: metadata
      expression: "[dyn(object.metadata), dyn(oldObject.metadata)]"
    - name: gates
      expression: variables.specs.map(spec, spec.?schedulingGates.orValue([]).map(gate, gate.name))
  validations:
    - expression: >-
        'wayleave.dev/reservation' in variables.gates[1] &&
        variables.gates[0] == variables.gates[1].filter(gate, gate != 'wayleave.dev/reservation') &&
        variables.specs.all(spec, spec.all(field, field == 'schedulingGates' || variables.specs[0][?field] == variables.specs[1][?field])) &&
        ['labels', 'annotations', 'finalizers', 'ownerReferences', 'generateName'].all(field, variables.metadata[0][?field] == variables.metadata[1][?field])
      message: Wayleave's controller may only remove the scheduling gate wayleave.dev/reservation from a pod
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wayleave-pod-patches
spec:
  policyName: wayleave-pod-patches
  validationActions: [Deny]
