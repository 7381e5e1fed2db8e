---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: reservationquotas.wayleave.dev
spec:
  group: wayleave.dev
  names:
    categories:
    - wayleave
    kind: ReservationQuota
    listKind: ReservationQuotaList
    plural: reservationquotas
    shortNames:
    - rquota
    singular: reservationquota
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.totalCost
      name: Total Cost
      type: integer
    - jsonPath: .status.grantedCost
      name: Granted
      type: integer
    - jsonPath: .status.displacedCost
      name: Displaced
      type: integer
    - jsonPath: .status.fullestLink
      name: Fullest Link
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.rejectedCost
      name: Rejected
      priority: 1
      type: integer
    - jsonPath: .spec.maxDuration
      name: Max Duration
      priority: 1
      type: string
    - jsonPath: .spec.maxAdvance
      name: Max Advance
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          ReservationQuota limits what its namespace may reserve, and gives it a guaranteed share.
          Every quota in a namespace applies.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          metadata:
            type: object
          spec:
            default: {}
            description: spec holds the limits.
            properties:
              links:
                description: links limits bandwidth. Every entry that selects a Link
                  applies to it.
                items:
                  description: LinkQuota limits a namespace on each of some Links.
                  properties:
                    bandwidth:
                      description: bandwidth is the most that the namespace may hold
                        on each such Link at any instant, in bit/s.
                      maxLength: 32
                      pattern: ^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: the suffix m means milli; did you mean M?
                        rule: type(self) == int || !self.endsWith('m')
                      - message: cannot be negative
                        rule: type(self) != int || self >= 0
                    guaranteed:
                      description: |-
                        guaranteed is how much the namespace may reserve with spec.guaranteed: true on each selected Link.
                        The default is none.
                      maxLength: 32
                      pattern: ^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: the suffix m means milli; did you mean M?
                        rule: type(self) == int || !self.endsWith('m')
                      - message: cannot be negative
                        rule: type(self) != int || self >= 0
                    selector:
                      description: selector picks the Links; by default, all of them.
                      properties:
                        matchExpressions:
                          description: matchExpressions holds further requirements,
                            all of which a Link must meet.
                          items:
                            description: LinkSelectorRequirement is a requirement
                              on one label.
                            properties:
                              key:
                                description: key is the label's key.
                                maxLength: 317
                                pattern: ^([a-z0-9]([-.a-z0-9]*[a-z0-9])?/)?[A-Za-z0-9]([-_.A-Za-z0-9]*[A-Za-z0-9])?$
                                type: string
                              operator:
                                description: operator is In, NotIn, Exists or DoesNotExist.
                                enum:
                                - In
                                - NotIn
                                - Exists
                                - DoesNotExist
                                type: string
                              values:
                                description: values goes with In and NotIn.
                                items:
                                  description: LabelValue is the value of a label.
                                  maxLength: 63
                                  type: string
                                maxItems: 64
                                type: array
                                x-kubernetes-list-type: atomic
                            required:
                            - key
                            - operator
                            type: object
                            x-kubernetes-validations:
                            - message: In and NotIn need values, and Exists and DoesNotExist
                                take none
                              rule: (has(self.values) && size(self.values) > 0) ==
                                (self.operator in ['In', 'NotIn'])
                          maxItems: 16
                          type: array
                          x-kubernetes-list-type: atomic
                        matchLabels:
                          additionalProperties:
                            description: LabelValue is the value of a label.
                            maxLength: 63
                            type: string
                          description: matchLabels holds the labels that a Link must
                            have.
                          maxProperties: 16
                          type: object
                      type: object
                      x-kubernetes-map-type: atomic
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-type: atomic
              maxAdvance:
                description: maxAdvance is how far ahead a window may open.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: write hours, minutes and seconds, such as 90m or 1h30m;
                    there is no unit for days, so a week is 168h
                  rule: self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$')
                    && self != ''
              maxDuration:
                description: maxDuration is the longest that one window may be. It
                  rules out those with no end.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: write hours, minutes and seconds, such as 90m or 1h30m;
                    there is no unit for days, so a week is 168h
                  rule: self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$')
                    && self != ''
              totalCost:
                description: |-
                  totalCost is the most that the costs of the namespace's admitted reservations may add up to. The same
                  limit applies separately to the cost that it has recently preempted in other namespaces, and to the cost
                  of its rejected requests that counts towards link prices.
                format: int64
                maximum: 1000000000000000
                minimum: 0
                type: integer
            type: object
          status:
            default: {}
            description: status reports the namespace's use.
            properties:
              conditions:
                description: conditions holds Ready, which is true once the limits
                  are enforced as written.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                  x-kubernetes-validations:
                  - message: lastTransitionTime must be an RFC 3339 time
                    rule: self.lastTransitionTime >= timestamp(0)
                maxItems: 16
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              displacedCost:
                description: |-
                  displacedCost is the cost that it has displaced from other namespaces, within the
                  controller's rejectedMemory.
                format: int64
                type: integer
              fullestLink:
                description: fullestLink says for a person which Link is nearest to
                  a limit, and how near.
                maxLength: 512
                type: string
              grantedCost:
                description: grantedCost is the sum of the costs of the namespace's
                  grants.
                format: int64
                type: integer
              latestStartTime:
                description: latestStartTime is when the last of its windows opens.
                  It is set with maxAdvance.
                format: date-time
                type: string
                x-kubernetes-validations:
                - message: must be an RFC 3339 time in the years 1970 to 9998, such
                    as 2030-01-31T22:00:00Z
                  rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
              links:
                description: links has an entry for each of spec.links, in the same
                  order.
                items:
                  description: LinkQuotaStatus is the use of one entry of spec.links.
                  properties:
                    fullest:
                      description: fullest holds up to five of those, the nearest
                        to a limit first.
                      items:
                        description: LinkUse is what a namespace holds of one Link,
                          at the most, from now on.
                        properties:
                          bandwidth:
                            description: bandwidth is the peak of all its grants there,
                              in bit/s.
                            maxLength: 32
                            pattern: ^[0-9]+[kMGTPE]?$
                            x-kubernetes-int-or-string: true
                          guaranteed:
                            description: guaranteed is the peak of those that are
                              guaranteed, in bit/s.
                            maxLength: 32
                            pattern: ^[0-9]+[kMGTPE]?$
                            x-kubernetes-int-or-string: true
                          link:
                            description: link is the Link's name.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            type: string
                        required:
                        - bandwidth
                        - guaranteed
                        - link
                        type: object
                      maxItems: 5
                      type: array
                      x-kubernetes-list-type: atomic
                    linksInUse:
                      description: linksInUse counts the selected Links on which the
                        namespace holds anything.
                      format: int32
                      type: integer
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-type: atomic
              longestWindow:
                description: longestWindow is the length of its longest grant, or
                  "endless". It is set with maxDuration.
                maxLength: 32
                type: string
              observedGeneration:
                default: -1
                description: |-
                  observedGeneration is the generation of the spec that is enforced.
                  It is -1 until the controller has seen the object.
                format: int64
                type: integer
              rejectedCost:
                description: rejectedCost is the cost of its recently rejected requests
                  that counts towards link prices.
                format: int64
                type: integer
            type: object
        type: object
    served: true
    storage: true
    subresources:
      status: {}
