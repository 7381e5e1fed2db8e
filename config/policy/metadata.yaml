# The API server enforces this itself, so it holds while the webhook is down. Metadata near
# etcd's limit would leave no room for a status, and every version of it is sent to every replica.
# Every replica also keeps each spec in memory. The schema does not have these limits, so that a backup
# of larger reservations can be restored.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: metadata-limit
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [wayleave.dev]
        apiVersions: ["*"]
        resources: [bandwidthclaims, pathreservations]
        operations: [CREATE, UPDATE]
  variables:
    # Each of these is a list, of the new object's figure and then the old one's, if there is one.
    # A server-side apply may leave a null, for a map or for one of its values.
    - name: metadata
      expression: >-
        (oldObject == null ? [object.metadata] : [object.metadata, oldObject.metadata]).map(m, {
          'labels': dyn(m.?labels.orValue(null) == null ? {} : m.labels),
          'annotations': dyn(m.?annotations.orValue(null) == null ? {} : m.annotations),
          'finalizers': dyn(m.?finalizers.orValue(null) == null ? [] : m.finalizers),
          'owners': dyn(m.?ownerReferences.orValue(null) == null ? [] : m.ownerReferences)})
    - name: entries
      expression: variables.metadata.map(m, size(m.labels) + size(m.annotations) + size(m.finalizers) + size(m.owners))
    - name: bytes
      expression: >-
        variables.metadata.map(m, ([0] +
          m.labels.map(key, size(key) + (m.labels[key] == null ? 0 : size(m.labels[key]))) +
          m.annotations.map(key, size(key) + (m.annotations[key] == null ? 0 : size(bytes(m.annotations[key])))) +
          m.finalizers.map(finalizer, size(finalizer)) +
          m.owners.map(owner, size(bytes(owner.apiVersion + owner.kind + owner.name + owner.uid)))
        ).sum())
    # The keys and the values of linkSelector.
    - name: selectorKeys
      expression: >-
        object.spec.?linkSelector.?matchLabels.orValue({}).map(key, key) +
        object.spec.?linkSelector.?matchExpressions.orValue([]).map(e, e.key)
    - name: selectorValues
      expression: >-
        [object.spec.?linkSelector.?matchLabels.orValue({}).map(key, object.spec.linkSelector.matchLabels[key])] +
        object.spec.?linkSelector.?matchExpressions.orValue([]).map(e, e.?values.orValue([]))
    - name: selectorValueCount
      expression: variables.selectorValues.map(values, size(values)).sum()
    - name: selectorBytes
      expression: >-
        ([variables.selectorKeys] + variables.selectorValues).map(texts, ([0] + texts.map(text, size(bytes(text)))).sum()).sum()
    # A reservation's linkSelector and path cannot be edited.
    - name: fixed
      expression: oldObject != null && request.resource.resource == 'pathreservations'
    - name: pathBytes
      expression: ([0] + object.spec.?path.orValue([]).map(name, size(name))).sum()
  # A reservation that was stored before the limit can still be edited, as long as that adds nothing.
  validations:
    - expression: variables.entries[0] <= 256 || oldObject != null && variables.entries[0] <= variables.entries[1]
      messageExpression: >-
        'it has ' + string(variables.entries[0]) + ' labels, annotations, finalizers and owner references, and may have 256 in all'
    - expression: >-
        variables.entries[0] > 256 && (oldObject == null || variables.entries[0] > variables.entries[1]) ||
        variables.bytes[0] <= 32768 || oldObject != null && variables.bytes[0] <= variables.bytes[1]
      messageExpression: >-
        'its labels, annotations, finalizers and owner references take ' + string(variables.bytes[0]) + ' bytes, and may take 32768 in all'
    # The schema takes a fraction of a second with any number of digits.
    - expression: >-
        ['startTime', 'endTime'].all(field, !(field in object.spec) || size(object.spec[field]) <= 64 ||
          oldObject != null && field in oldObject.spec && size(object.spec[field]) <= size(oldObject.spec[field]))
      message: spec.startTime and spec.endTime may have 64 characters each; leave out the fraction of a second
    - expression: variables.fixed || !has(object.spec.linkSelector) || variables.selectorValueCount <= 64 && variables.selectorBytes <= 2048
      messageExpression: >-
        'spec.linkSelector has ' + string(variables.selectorValueCount) + ' values, and ' + string(variables.selectorBytes) +
        ' bytes of keys and values; it may have 64 values and 2048 bytes, so give the Links a label in common and select that'
    - expression: variables.fixed || variables.pathBytes <= 4096
      messageExpression: >-
        'the names in spec.path take ' + string(variables.pathBytes) + ' bytes, and may take 4096 in all'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: metadata-limit
spec:
  policyName: metadata-limit
  validationActions: [Deny]
