# A merge patch that lets the chart take over CRDs which were installed by hand. As long as kubectl
# is one of their field managers, Helm meets a conflict whenever an upgrade changes their schema.
metadata:
  managedFields:
    - manager: helm
      operation: Apply
      apiVersion: apiextensions.k8s.io/v1
      fieldsType: FieldsV1
      fieldsV1: {"f:spec": {"f:versions": {}}}
