---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: bandwidthclaims.wayleave.dev
spec:
  group: wayleave.dev
  names:
    categories:
    - wayleave
    kind: BandwidthClaim
    listKind: BandwidthClaimList
    plural: bandwidthclaims
    shortNames:
    - bwc
    singular: bandwidthclaim
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.bandwidth
      name: Bandwidth
      type: string
    - jsonPath: .status.granted
      name: Granted
      type: string
    - jsonPath: .status.activeRuns
      name: Active
      type: integer
    - jsonPath: .status.waitingRuns
      name: Waiting
      type: integer
    - jsonPath: .status.reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .spec.cost
      name: Cost
      priority: 1
      type: integer
    - jsonPath: .spec.scope
      name: Scope
      priority: 1
      type: string
    - jsonPath: .status.message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          BandwidthClaim reserves bandwidth for the pods that have its name in the label wayleave.dev/claim,
          each time that they run. A run begins when such a pod appears, and ends 30 seconds after the last has finished.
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
            description: spec is what each run needs.
            properties:
              bandwidth:
                description: |-
                  bandwidth is what each run asks for, in bit/s, from 1k to 1P.
                  Write it as a quantity with no unit: 100M, 2.5G.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - messageExpression: 'self.matches(''^[0-9.]+m$'') ? ''the suffix
                    m means milli; did you mean %s?''.format([self.upperAscii()])
                    : ''write bit/s as a number with an optional suffix k, M, G, T
                    or P and no unit, such as 100M or 10G'''
                  rule: type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')
                - message: must be from 1k to 1P bit/s, such as 100M or 10G
                  rule: 'type(self) == int ? self >= 1000 && self <= 1000000000000000
                    : !self.matches(''^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$'')
                    || (!quantity(self).isLessThan(quantity(''1k'')) && !quantity(self).isGreaterThan(quantity(''1P'')))'
              bidirectional:
                description: bidirectional asks for the same bandwidth in the opposite
                  direction too.
                type: boolean
              cost:
                default: 1
                description: |-
                  cost is what going without the bandwidth costs, from 1 to 1000000000. A run may preempt lower-cost
                  reservations only when it begins. Higher-cost ones may preempt it at any time. Waiting runs are served highest cost first.
                format: int64
                maximum: 1000000000
                minimum: 1
                type: integer
              duration:
                description: |-
                  duration is how long a run should take, such as 2h or 1h30m. A run that takes longer is late, and
                  goes on with free capacity. Without a duration, a run holds its bandwidth until its pods end.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: write hours, minutes and seconds, such as 90m or 1h30m;
                    there is no unit for days, so a day is 24h
                  rule: self.startsWith('-') || self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$')
                    && self != ''
                - message: must be positive, from 1s to 87600h
                  rule: '!self.startsWith(''-'') && (self == '''' || !self.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                    || duration(self) >= duration(''1s'') && duration(self) <= duration(''87600h''))'
              from:
                description: from is the site where the traffic starts. The controller
                  picks the route.
                maxLength: 253
                minLength: 1
                pattern: ^\P{C}*$
                type: string
              guaranteed:
                description: guaranteed takes the bandwidth from the share that a
                  ReservationQuota guarantees to the namespace.
                type: boolean
              linkSelector:
                description: linkSelector keeps the route, and its way back, to the
                  Links with these labels.
                properties:
                  matchExpressions:
                    description: matchExpressions holds further requirements, all
                      of which a Link must meet.
                    items:
                      description: LinkSelectorRequirement is a requirement on one
                        label.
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
                        rule: (has(self.values) && size(self.values) > 0) == (self.operator
                          in ['In', 'NotIn'])
                    maxItems: 16
                    type: array
                    x-kubernetes-list-type: atomic
                  matchLabels:
                    additionalProperties:
                      description: LabelValue is the value of a label.
                      maxLength: 63
                      type: string
                    description: matchLabels holds the labels that a Link must have.
                    maxProperties: 16
                    type: object
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-validations:
                - message: a label's key may have 317 characters
                  rule: '!has(self.matchLabels) || self.matchLabels.all(key, size(key)
                    <= 317)'
                - message: leave out an empty list of values
                  rule: '!has(self.matchExpressions) || self.matchExpressions.all(e,
                    !has(e.values) || size(e.values) > 0)'
              minBandwidth:
                description: |-
                  minBandwidth is the least that is of any use. A run that cannot have its bandwidth takes what
                  is free, down to this. By default it takes all or nothing.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - messageExpression: 'self.matches(''^[0-9.]+m$'') ? ''the suffix
                    m means milli; did you mean %s?''.format([self.upperAscii()])
                    : ''write bit/s as a number with an optional suffix k, M, G, T
                    or P and no unit, such as 100M or 10G'''
                  rule: type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')
                - message: must be from 1k to 1P bit/s, such as 100M or 10G
                  rule: 'type(self) == int ? self >= 1000 && self <= 1000000000000000
                    : !self.matches(''^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$'')
                    || (!quantity(self).isLessThan(quantity(''1k'')) && !quantity(self).isGreaterThan(quantity(''1P'')))'
              path:
                description: path names 1 to 64 distinct Links, in order. Set either
                  path, or from and to.
                items:
                  description: LinkName is the name of a Link.
                  maxLength: 253
                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                  type: string
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
                x-kubernetes-validations:
                - message: must name at least one Link
                  rule: size(self) > 0
                - message: must not name a Link twice; remove the repeat
                  rule: self.all(a, self.indexOf(a) == self.lastIndexOf(a))
              preemptionPolicy:
                default: Preempt
                description: |-
                  preemptionPolicy is Preempt if a run may displace other reservations when it begins, or Never if
                  it takes free capacity only.
                enum:
                - Preempt
                - Never
                type: string
              scope:
                default: Shared
                description: |-
                  scope is Shared if all the pods share one run, or PerOwner to give each Job, or other controller
                  of pods, a run of its own. It cannot be changed.
                enum:
                - Shared
                - PerOwner
                type: string
                x-kubernetes-validations:
                - message: cannot be changed, because pods that are running would
                    be booked twice; create another claim
                  rule: self == oldSelf
              to:
                description: to is the site where the traffic ends.
                maxLength: 253
                minLength: 1
                pattern: ^\P{C}*$
                type: string
              within:
                description: |-
                  within is how soon after its first pod appears a run should be over. The run gets the earliest
                  free slot in that time, and preempts others only if there is none. It needs a duration.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: write hours, minutes and seconds, such as 90m or 1h30m;
                    there is no unit for days, so a day is 24h
                  rule: self.startsWith('-') || self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$')
                    && self != ''
                - message: must be positive, from 1s to 87600h
                  rule: '!self.startsWith(''-'') && (self == '''' || !self.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                    || duration(self) >= duration(''1s'') && duration(self) <= duration(''87600h''))'
            required:
            - bandwidth
            type: object
            x-kubernetes-validations:
            - message: set either path, or both from and to
              rule: 'has(self.path) ? !has(self.from) && !has(self.to) : has(self.from)
                && has(self.to)'
            - message: from and to must be different sites
              rule: '!has(self.from) || !has(self.to) || self.from != self.to'
            - fieldPath: .linkSelector
              message: picks the Links of a route, so it goes with from and to; remove
                it, or path
              rule: '!has(self.linkSelector) || !has(self.path)'
            - fieldPath: .minBandwidth
              message: cannot be more than bandwidth
              rule: '!has(self.minBandwidth) || !string(self.minBandwidth).matches(r''^\d+(\.\d+)?([kMGTP]|[KMGTP]i|[eE]\+?\d\d?)?$'')
                || !string(self.bandwidth).matches(r''^\d+(\.\d+)?([kMGTP]|[KMGTP]i|[eE]\+?\d\d?)?$'')
                || !quantity(string(self.minBandwidth)).isGreaterThan(quantity(string(self.bandwidth)))'
            - fieldPath: .within
              message: needs a duration, so set spec.duration too
              rule: '!has(self.within) || has(self.duration)'
            - fieldPath: .within
              message: cannot be shorter than duration
              rule: '!has(self.within) || !has(self.duration) || size(self.within)
                == 0 || size(self.duration) == 0 || !self.within.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                || !self.duration.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                || duration(self.within) >= duration(self.duration)'
          status:
            default: {}
            description: status is what the runs hold, and what they wait for.
            properties:
              activeRuns:
                description: activeRuns counts the runs that hold bandwidth now.
                format: int32
                type: integer
              conditions:
                description: |-
                  conditions holds Ready and Active, and where they apply Stalled and Late. Ready says that the claim
                  can be served, even while its runs wait for their turn. Active says that it has runs, and none waits.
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
              granted:
                description: granted is what all the runs together hold now, in bit/s.
                maxLength: 32
                pattern: ^[0-9]+[kMGTPE]?$
                x-kubernetes-int-or-string: true
              message:
                description: message explains the reason to a person.
                maxLength: 4096
                type: string
              observedGeneration:
                default: -1
                description: observedGeneration is the generation of the spec that
                  the status describes. It is -1 at first.
                format: int64
                type: integer
              reason:
                description: reason sums the runs up in one word. It is that of the
                  oldest run that waits, or else of the oldest that is Reduced.
                maxLength: 64
                type: string
              runs:
                description: runs describes the 16 oldest runs.
                items:
                  description: Run is one use of a claim, from its first pod to its
                    last.
                  properties:
                    creationTime:
                      description: creationTime is when its first pod appeared.
                      format: date-time
                      type: string
                      x-kubernetes-validations:
                      - message: must be an RFC 3339 time
                        rule: self >= timestamp(0)
                    current:
                      description: current is what it holds now.
                      properties:
                        bandwidth:
                          description: bandwidth is what it holds, in bit/s.
                          maxLength: 32
                          pattern: ^[0-9]+[kMGTPE]?$
                          x-kubernetes-int-or-string: true
                        endTime:
                          description: endTime is when its window closes. Without
                            one, it lasts until the run ends.
                          format: date-time
                          type: string
                          x-kubernetes-validations:
                          - message: must be an RFC 3339 time
                            rule: self >= timestamp(0)
                        reservation:
                          description: reservation is the name of the PathReservation.
                          maxLength: 253
                          type: string
                        startTime:
                          description: startTime is when its window opens.
                          format: date-time
                          type: string
                          x-kubernetes-validations:
                          - message: must be an RFC 3339 time
                            rule: self >= timestamp(0)
                      required:
                      - bandwidth
                      - reservation
                      - startTime
                      type: object
                    late:
                      description: late is set if it has taken longer than spec.duration,
                        or missed the deadline in spec.within.
                      type: boolean
                    message:
                      description: message explains the reason to a person.
                      maxLength: 2048
                      type: string
                    name:
                      description: name is the value of the label wayleave.dev/run
                        on the run's reservations.
                      maxLength: 63
                      type: string
                    next:
                      description: next is its next booked slot.
                      properties:
                        bandwidth:
                          description: bandwidth is what it holds, in bit/s.
                          maxLength: 32
                          pattern: ^[0-9]+[kMGTPE]?$
                          x-kubernetes-int-or-string: true
                        endTime:
                          description: endTime is when its window closes. Without
                            one, it lasts until the run ends.
                          format: date-time
                          type: string
                          x-kubernetes-validations:
                          - message: must be an RFC 3339 time
                            rule: self >= timestamp(0)
                        reservation:
                          description: reservation is the name of the PathReservation.
                          maxLength: 253
                          type: string
                        startTime:
                          description: startTime is when its window opens.
                          format: date-time
                          type: string
                          x-kubernetes-validations:
                          - message: must be an RFC 3339 time
                            rule: self >= timestamp(0)
                      required:
                      - bandwidth
                      - reservation
                      - startTime
                      type: object
                    owner:
                      description: owner is the Job or other object whose run it is,
                        as kind/name. The run of a Shared claim has none.
                      maxLength: 320
                      type: string
                    reason:
                      description: reason says in one word what it holds, or what
                        it waits for.
                      maxLength: 64
                      type: string
                  required:
                  - creationTime
                  - reason
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-type: atomic
              waitingRuns:
                description: waitingRuns counts the runs that have pods and no bandwidth.
                format: int32
                type: integer
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: a claim's name may have 63 characters at most, because pods give
            it in a label
          rule: size(self.metadata.name) <= 63
    served: true
    storage: true
    subresources:
      status: {}
