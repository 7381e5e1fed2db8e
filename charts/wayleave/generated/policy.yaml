# RBAC can allow a verb on a kind of object, and nothing finer. This policy narrows the agent's right to patch pods.
# It matches a ServiceAccount's name in every namespace. Admission does not apply to policies, so a second
# installation of the same name can overwrite it, and its copy must still hold the first to it.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wayleave-agent-reports
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [pods/status]
        operations: [UPDATE]
  matchConditions:
    - name: an-agent
      expression: request.userInfo.username.endsWith(':wayleave-agent')
  variables:
    - name: pod
      expression: request.userInfo.?extra[?'authentication.kubernetes.io/pod-uid'][?0].orValue('')
    # Each of these is a list, of the new object's part and then the old one's.
    - name: metadata
      expression: "[dyn(object.metadata), dyn(oldObject.metadata)]"
    - name: annotations
      expression: variables.metadata.map(metadata, metadata.?annotations.orValue({}))
  validations:
    - expression: variables.pod == variables.metadata[1].uid
      message: an agent may report only on the pod that its token is bound to
      reason: Forbidden
    - expression: >-
        object.status == oldObject.status &&
        ['labels', 'finalizers', 'ownerReferences', 'generateName'].all(field, variables.metadata[0][?field] == variables.metadata[1][?field]) &&
        variables.annotations.all(annotations, annotations.all(key,
          key == 'wayleave.dev/reports' || variables.annotations[0][?key] == variables.annotations[1][?key]))
      message: an agent may write only the annotation wayleave.dev/reports
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wayleave-agent-reports
spec:
  policyName: wayleave-agent-reports
  validationActions: [Deny]
