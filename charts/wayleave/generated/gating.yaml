# A patch, which adds the webhooks that gate pods to the configuration in config/webhook. A selector
# cannot say "or", so each label has its own.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: webhook
webhooks:
  - name: pods.wayleave.dev
    admissionReviewVersions: [v1]
    clientConfig:
      service: {name: webhook, namespace: system, path: /mutate--v1-pod}
    objectSelector:
      matchExpressions:
        - {key: wayleave.dev/reservation, operator: Exists}
    rules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE, UPDATE]}
    # No other update depends on the webhook being up.
    matchConditions:
      - name: new-or-unlabelled-while-gated
        expression: >-
          oldObject == null || !('wayleave.dev/reservation' in object.metadata.?labels.orValue({})) &&
          object.spec.?schedulingGates.orValue([]).exists(gate, gate.name == 'wayleave.dev/reservation')
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    sideEffects: None
    timeoutSeconds: 5
  - name: claim-pods.wayleave.dev
    admissionReviewVersions: [v1]
    clientConfig:
      service: {name: webhook, namespace: system, path: /mutate--v1-pod}
    objectSelector:
      matchExpressions:
        - {key: wayleave.dev/claim, operator: Exists}
    rules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE, UPDATE]}
    # No other update depends on the webhook being up.
    matchConditions:
      - name: new-or-unlabelled-while-gated
        expression: >-
          oldObject == null || !('wayleave.dev/claim' in object.metadata.?labels.orValue({})) &&
          object.spec.?schedulingGates.orValue([]).exists(gate, gate.name == 'wayleave.dev/reservation')
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    sideEffects: None
    timeoutSeconds: 5
