# Two installations would not fence each other, and each one's webhook would refuse the other's decisions.
# So this refuses a second one its rights, its webhooks and its FlowSchema. It goes by the webhook
# configuration of its own installation, so the copy that a refused installation leaves behind has no effect.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: one-installation
spec:
  # Otherwise an installation could fail on its own objects, until the API server has read the parameter.
  failurePolicy: Ignore
  paramKind: {apiVersion: admissionregistration.k8s.io/v1, kind: ValidatingWebhookConfiguration}
  matchConstraints:
    objectSelector:
      matchLabels: {app.kubernetes.io/name: wayleave}
    resourceRules:
      - apiGroups: [admissionregistration.k8s.io]
        apiVersions: [v1]
        resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
        operations: [CREATE, UPDATE]
      - apiGroups: [rbac.authorization.k8s.io]
        apiVersions: [v1]
        resources: [clusterrolebindings, rolebindings]
        operations: [CREATE, UPDATE]
      - apiGroups: [flowcontrol.apiserver.k8s.io]
        apiVersions: [v1]
        resources: [flowschemas]
        operations: [CREATE, UPDATE]
  variables:
    - name: installed
      expression: params.webhooks[0].clientConfig.service
    - name: prefix
      expression: variables.installed.name.substring(0, variables.installed.name.lastIndexOf('-'))
    # The Services and ServiceAccounts that the object points to.
    - name: targets
      expression: >-
        dyn(object).?webhooks.orValue([]).map(webhook, webhook.clientConfig.service) +
        dyn(object).?subjects.orValue([]).filter(subject, subject.kind == 'ServiceAccount') +
        dyn(object).?spec.?rules[?0].?subjects.orValue([]).map(subject, subject.serviceAccount)
  validations:
    - expression: >-
        variables.targets.all(target, !target.name.matches('^wayleave.*-(webhook|controller|agent)$') ||
          target.namespace == variables.installed.namespace && target.name.substring(0, target.name.lastIndexOf('-')) == variables.prefix)
      messageExpression: >-
        'Wayleave is already installed, as ' + variables.prefix + ' in the namespace ' + variables.installed.namespace +
        ', and one installation serves the whole cluster; upgrade that one, or uninstall it first'
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: one-installation
spec:
  policyName: one-installation
  paramRef: {name: wayleave-webhook, parameterNotFoundAction: Allow}
  validationActions: [Deny]
