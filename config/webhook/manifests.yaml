---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: webhook
webhooks:
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook
      namespace: system
      path: /mutate-wayleave-dev-v1alpha1-link
  failurePolicy: Fail
  matchConditions:
  - expression: object.metadata.?annotations[?'wayleave.dev/allow-preemption'] ==
      optional.of('true')
    name: annotated
  - expression: object.spec != oldObject.spec && (!has(oldObject.metadata.deletionTimestamp)
      || quantity(string(object.spec.capacity)).compareTo(quantity(string(oldObject.spec.capacity)))
      != 0) || object.metadata.?annotations[?'wayleave.dev/allow-preemption-used'].hasValue()
      && oldObject.metadata.?annotations[?'wayleave.dev/allow-preemption'] != optional.of('true')
    name: edited-or-annotated-again
  name: allow-preemption.wayleave.dev
  rules:
  - apiGroups:
    - wayleave.dev
    apiVersions:
    - v1alpha1
    operations:
    - UPDATE
    resources:
    - links
  sideEffects: None
  timeoutSeconds: 5
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: webhook
webhooks:
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook
      namespace: system
      path: /validate-wayleave-dev-v1alpha1-link
  failurePolicy: Fail
  matchConditions:
  - expression: oldObject.metadata.?annotations[?'wayleave.dev/allow-preemption']
      != optional.of('true') || oldObject.metadata.?annotations[?'wayleave.dev/allow-preemption-used'].hasValue()
    name: preemption-not-allowed
  name: link-deletions.wayleave.dev
  rules:
  - apiGroups:
    - wayleave.dev
    apiVersions:
    - v1alpha1
    operations:
    - DELETE
    resources:
    - links
  sideEffects: None
  timeoutSeconds: 5
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook
      namespace: system
      path: /validate-wayleave-dev-v1alpha1-link
  failurePolicy: Fail
  matchConditions:
  - expression: object.spec != oldObject.spec && (!has(oldObject.metadata.deletionTimestamp)
      || quantity(string(object.spec.capacity)).compareTo(quantity(string(oldObject.spec.capacity)))
      != 0)
    name: edited
  name: link-edits.wayleave.dev
  rules:
  - apiGroups:
    - wayleave.dev
    apiVersions:
    - v1alpha1
    operations:
    - UPDATE
    resources:
    - links
  sideEffects: None
  timeoutSeconds: 5
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook
      namespace: system
      path: /validate-wayleave-dev-v1alpha1-link
  failurePolicy: Ignore
  name: links.wayleave.dev
  rules:
  - apiGroups:
    - wayleave.dev
    apiVersions:
    - v1alpha1
    operations:
    - CREATE
    resources:
    - links
  sideEffects: None
  timeoutSeconds: 5
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook
      namespace: system
      path: /validate-wayleave-dev-v1alpha1-pathreservation
  failurePolicy: Fail
  matchConditions:
  - expression: request.userInfo.username != 'system:serviceaccount:wayleave-system:wayleave-controller'
    name: not-the-controller
  name: reservation-status.wayleave.dev
  rules:
  - apiGroups:
    - wayleave.dev
    apiVersions:
    - v1alpha1
    operations:
    - UPDATE
    resources:
    - pathreservations/status
  sideEffects: None
  timeoutSeconds: 5
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook
      namespace: system
      path: /validate-wayleave-dev-v1alpha1-pathreservation
  failurePolicy: Fail
  matchConditions:
  - expression: request.userInfo.username != 'system:serviceaccount:wayleave-system:wayleave-controller'
    name: not-the-controller
  - expression: oldObject == null || object.spec != oldObject.spec && (!has(oldObject.metadata.deletionTimestamp)
      || object.spec.cost != oldObject.spec.cost || quantity(string(object.spec.bandwidth)).compareTo(quantity(string(oldObject.spec.bandwidth)))
      != 0 || object.spec.?endTime.optMap(t, int(timestamp(t))) != oldObject.spec.?endTime.optMap(t,
      int(timestamp(t))) || object.spec.?startTime.optMap(t, int(timestamp(t))) !=
      oldObject.spec.?startTime.optMap(t, int(timestamp(t))) || object.spec.?duration.optMap(d,
      duration(d)) != oldObject.spec.?duration.optMap(d, duration(d)))
    name: new-or-edited
  name: reservations.wayleave.dev
  rules:
  - apiGroups:
    - wayleave.dev
    apiVersions:
    - v1alpha1
    operations:
    - CREATE
    - UPDATE
    resources:
    - pathreservations
  sideEffects: None
  timeoutSeconds: 5
