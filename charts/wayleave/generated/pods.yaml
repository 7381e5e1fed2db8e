# RBAC can allow a verb on a kind of object, and nothing finer. This policy narrows the controller's right to patch pods.
# It matches a ServiceAccount's name in every namespace. Admission does not apply to policies, so a second
# installation of the same name can overwrite it, and its copy must still hold the first to it.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: pod-patches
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
  name: pod-patches
spec:
  policyName: pod-patches
  validationActions: [Deny]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: pod-labels
spec:
  failurePolicy: Fail
  matchConstraints:
    objectSelector:
      matchExpressions:
        - {key: wayleave.dev/claim, operator: Exists}
        - {key: wayleave.dev/reservation, operator: Exists}
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [pods]
        operations: [CREATE, UPDATE]
  validations:
    - expression: "['wayleave.dev/claim', 'wayleave.dev/reservation'].exists(label, !(label in object.metadata.?labels.orValue({})))"
      message: a pod may have the label wayleave.dev/claim or wayleave.dev/reservation, but not both
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: pod-labels
spec:
  policyName: pod-labels
  validationActions: [Deny]
