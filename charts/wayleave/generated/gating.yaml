# A patch, which adds a webhook to the configuration in config/webhook.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: wayleave-webhook
webhooks:
  - name: pods.wayleave.dev
    admissionReviewVersions: [v1]
    clientConfig:
      service: {name: wayleave-webhook, namespace: wayleave-system, path: /mutate--v1-pod}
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
