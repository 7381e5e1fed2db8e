---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: pathreservations.wayleave.dev
spec:
  group: wayleave.dev
  names:
    categories:
    - wayleave
    kind: PathReservation
    listKind: PathReservationList
    plural: pathreservations
    shortNames:
    - pres
    singular: pathreservation
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.bandwidth
      name: Bandwidth
      type: string
    - jsonPath: .spec.cost
      name: Cost
      type: integer
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Active")].status
      name: Active
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.grant.bandwidth
      name: Granted
      priority: 1
      type: string
    - jsonPath: .status.grant.startTime
      name: Start
      priority: 1
      type: string
    - jsonPath: .status.grant.endTime
      name: End
      priority: 1
      type: string
    - jsonPath: .spec.guaranteed
      name: Guaranteed
      priority: 1
      type: boolean
    - jsonPath: .status.conditions[?(@.type=="Enforced")].status
      name: Enforced
      priority: 1
      type: string
    - jsonPath: .status.message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: PathReservation reserves bandwidth along a path of Links.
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
            description: spec is what is asked for. The controller writes it only
              for a BandwidthClaim's reservations.
            properties:
              bandwidth:
                description: |-
                  bandwidth is what to reserve on every link, in bit/s, from 1k to 1P.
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
                description: |-
                  bidirectional reserves the same bandwidth back over the reverse Links of the same hops. Both
                  directions are granted, moved, resized and lost together.
                type: boolean
              cost:
                default: 1
                description: |-
                  cost is what going without this bandwidth would cost you, from 1 to 1000000000, in any unit that the
                  cluster's teams share. When a link is full, the controller rejects as little total cost as it can.
                  Costs add up, so two reservations of cost 6 outweigh one of cost 10.
                format: int64
                maximum: 1000000000
                minimum: 1
                type: integer
              duration:
                description: |-
                  duration is the window's length, such as 2h or 1h30m, from 1s to 87600h. With endTime, the window is
                  the earliest of that length that is free between startTime and endTime, and may be moved within
                  that range until it opens.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: write hours, minutes and seconds, such as 90m or 1h30m;
                    there is no unit for days, so a day is 24h
                  rule: self.startsWith('-') || self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$')
                    && self != ''
                - message: must be positive, from 1s to 87600h; leave it out for a
                    window with no end
                  rule: '!self.startsWith(''-'') && (self == '''' || !self.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                    || duration(self) >= duration(''1s'') && duration(self) <= duration(''87600h''))'
              endTime:
                description: endTime is the first instant at which the bandwidth is
                  free again; by default, never.
                format: date-time
                type: string
                x-kubernetes-validations:
                - message: must be an RFC 3339 time in the years 1970 to 9998, such
                    as 2030-01-31T22:00:00Z
                  rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
              from:
                description: |-
                  from is the site where the traffic starts. The controller picks the route, and shows it
                  in status.grant.path. It may later move the reservation to another route.
                maxLength: 253
                minLength: 1
                pattern: ^\P{C}*$
                type: string
                x-kubernetes-validations:
                - message: only bandwidth, cost, startTime, endTime and duration can
                    be edited; to change anything else, delete the reservation and
                    recreate it
                  rule: self == oldSelf
              guaranteed:
                description: |-
                  guaranteed takes the bandwidth from the share that a ReservationQuota guarantees to the
                  namespace. The reservation is then never preempted, and displaces holders that are not
                  guaranteed whatever they cost.
                type: boolean
              linkSelector:
                description: linkSelector restricts the route, in both directions,
                  to the Links with these labels.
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
                - message: cannot be edited; delete the reservation and recreate it
                  rule: '(has(self.matchLabels) && size(self.matchLabels) > 0 ? has(oldSelf.matchLabels)
                    && self.matchLabels == oldSelf.matchLabels : !has(oldSelf.matchLabels)
                    || size(oldSelf.matchLabels) == 0) && (has(self.matchExpressions)
                    && size(self.matchExpressions) > 0 ? has(oldSelf.matchExpressions)
                    && self.matchExpressions == oldSelf.matchExpressions : !has(oldSelf.matchExpressions)
                    || size(oldSelf.matchExpressions) == 0)'
              path:
                description: |-
                  path names 1 to 64 distinct Links, in order. Neighbours that name their ends must
                  join up, and no site may come twice. Set either path, or from and to.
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
                  optionalOldSelf: true
                  rule: oldSelf.hasValue() || self.all(a, self.indexOf(a) == self.lastIndexOf(a))
                - message: only bandwidth, cost, startTime, endTime and duration can
                    be edited; to change anything else, delete the reservation and
                    recreate it
                  rule: self == oldSelf
              preemptionPolicy:
                default: Preempt
                description: |-
                  preemptionPolicy is Preempt if the reservation may displace others, or Never if it
                  takes free capacity only. Under either, it can be displaced itself unless it is guaranteed.
                enum:
                - Preempt
                - Never
                type: string
                x-kubernetes-validations:
                - message: only bandwidth, cost, startTime, endTime and duration can
                    be edited; to change anything else, delete the reservation and
                    recreate it
                  rule: self == oldSelf
              startTime:
                description: |-
                  startTime is when the bandwidth is first needed; by default, now. The reservation is
                  decided at once for its whole window. It can be edited until the window opens.
                  Fractions of a second are ignored.
                format: date-time
                type: string
                x-kubernetes-validations:
                - message: must be an RFC 3339 time in the years 1970 to 9998, such
                    as 2030-01-31T22:00:00Z
                  rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
              to:
                description: to is the site where the traffic ends.
                maxLength: 253
                minLength: 1
                pattern: ^\P{C}*$
                type: string
                x-kubernetes-validations:
                - message: only bandwidth, cost, startTime, endTime and duration can
                    be edited; to change anything else, delete the reservation and
                    recreate it
                  rule: self == oldSelf
            required:
            - bandwidth
            type: object
            x-kubernetes-validations:
            - message: set either path, or both from and to
              rule: 'has(self.path) ? !has(self.from) && !has(self.to) : has(self.from)
                && has(self.to)'
            - message: from and to must be different sites
              rule: '!has(self.from) || !has(self.to) || self.from != self.to'
            - fieldPath: .endTime
              message: must be at least a second after startTime
              rule: '!has(self.startTime) || !has(self.endTime) || int(self.startTime)
                < int(self.endTime)'
            - message: only bandwidth, cost, startTime, endTime and duration can be
                edited; to change anything else, delete the reservation and recreate
                it
              rule: has(self.from) == has(oldSelf.from) && has(self.linkSelector)
                == has(oldSelf.linkSelector) && self.?guaranteed.orValue(false) ==
                oldSelf.?guaranteed.orValue(false) && self.?bidirectional.orValue(false)
                == oldSelf.?bidirectional.orValue(false)
            - fieldPath: .linkSelector
              message: picks the Links of a route, so it goes with from and to; remove
                it, or path
              rule: '!has(self.linkSelector) || !has(self.path)'
            - fieldPath: .duration
              message: is longer than the time from startTime to endTime; shorten
                it, or widen that range
              rule: '!has(self.startTime) || !has(self.endTime) || !has(self.duration)
                || size(self.duration) == 0 || !self.duration.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                || duration(self.duration).getSeconds() <= int(self.endTime) - int(self.startTime)'
            - fieldPath: .duration
              message: must end before the year 9999; shorten it, or start earlier
              rule: '!has(self.startTime) || !has(self.duration) || size(self.duration)
                == 0 || !self.duration.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?$'')
                || int(self.startTime) + duration(self.duration).getSeconds() < int(timestamp(''9999-01-01T00:00:00Z''))'
          status:
            default:
              phase: Pending
            description: status is what was decided.
            properties:
              bottleneck:
                description: bottleneck is where the reservation, or its last growth,
                  lacked capacity.
                properties:
                  link:
                    description: link is the Link that stood in its way.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  shortfall:
                    description: shortfall is how much it lacked, in bit/s.
                    maxLength: 32
                    pattern: ^[0-9]+[kMGTPE]?$
                    x-kubernetes-int-or-string: true
                  time:
                    description: time is an instant at which it lacked that much.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                required:
                - link
                - shortfall
                - time
                type: object
                x-kubernetes-map-type: atomic
              conditions:
                description: |-
                  conditions holds Admitted, Active, Ready, and where they apply Resized, Stalled,
                  OutageInWindow, SelectorMismatch and Enforced.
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
                  x-kubernetes-map-type: atomic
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
                  displacedCost is the cost of all that an Admitted reservation has preempted, to be admitted
                  or to grow. When it asks for more, this is subtracted from its cost before that is compared with others.
                format: int64
                minimum: 0
                type: integer
              fence:
                description: |-
                  fence means nothing to users. A new leader sets it in order to void a write that
                  its predecessor may still have in flight.
                maxLength: 64
                type: string
              grant:
                description: grant is what the reservation holds. It is set only while
                  the phase is Admitted.
                properties:
                  bandwidth:
                    description: bandwidth is what is held on each link, in bit/s.
                    maxLength: 32
                    pattern: ^[0-9]+[kMGTPE]?$
                    x-kubernetes-int-or-string: true
                  cost:
                    description: cost is the cost that counts when another reservation
                      tries to preempt this one.
                    format: int64
                    maximum: 1000000000
                    minimum: 1
                    type: integer
                  endTime:
                    description: |-
                      endTime is when the window closes, or when a shortened reservation is to be rejected.
                      Without it, the window never closes.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                  guaranteed:
                    description: guaranteed is set if the grant is never preempted.
                    type: boolean
                  path:
                    description: path names the Links that carry the reservation,
                      in order.
                    items:
                      description: LinkName is the name of a Link.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                      type: string
                    maxItems: 64
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                  returnPath:
                    description: |-
                      returnPath names the Links that carry a bidirectional reservation back, in order. A Link
                      with no ends counts once, so it is in path only.
                    items:
                      description: LinkName is the name of a Link.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                      type: string
                    maxItems: 64
                    type: array
                    x-kubernetes-list-type: atomic
                  startTime:
                    description: |-
                      startTime is when the window opens: the spec's startTime, or the time of admission
                      if that is later, or the present slot of a reservation that has a duration and an endTime.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                required:
                - bandwidth
                - cost
                - path
                - startTime
                type: object
                x-kubernetes-map-type: atomic
              lastGrant:
                description: |-
                  lastGrant is what a Rejected or Expired reservation held last. Its endTime is when it really ended.
                  It is absent if the reservation's window never opened.
                properties:
                  bandwidth:
                    description: bandwidth is what is held on each link, in bit/s.
                    maxLength: 32
                    pattern: ^[0-9]+[kMGTPE]?$
                    x-kubernetes-int-or-string: true
                  cost:
                    description: cost is the cost that counts when another reservation
                      tries to preempt this one.
                    format: int64
                    maximum: 1000000000
                    minimum: 1
                    type: integer
                  endTime:
                    description: |-
                      endTime is when the window closes, or when a shortened reservation is to be rejected.
                      Without it, the window never closes.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                  guaranteed:
                    description: guaranteed is set if the grant is never preempted.
                    type: boolean
                  path:
                    description: path names the Links that carry the reservation,
                      in order.
                    items:
                      description: LinkName is the name of a Link.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                      type: string
                    maxItems: 64
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                  returnPath:
                    description: |-
                      returnPath names the Links that carry a bidirectional reservation back, in order. A Link
                      with no ends counts once, so it is in path only.
                    items:
                      description: LinkName is the name of a Link.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                      type: string
                    maxItems: 64
                    type: array
                    x-kubernetes-list-type: atomic
                  startTime:
                    description: |-
                      startTime is when the window opens: the spec's startTime, or the time of admission
                      if that is later, or the present slot of a reservation that has a duration and an endTime.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                required:
                - bandwidth
                - cost
                - path
                - startTime
                type: object
                x-kubernetes-map-type: atomic
              message:
                description: message explains the decision to a person.
                maxLength: 4096
                type: string
              observedGeneration:
                default: -1
                description: |-
                  observedGeneration is the generation of the spec that was last decided.
                  It is -1 until the controller has seen the object.
                format: int64
                type: integer
              phase:
                default: Pending
                description: |-
                  phase is Pending, then Admitted or Rejected. An Admitted reservation may later be
                  Rejected or Expired. One that is created after its window is Expired at once.
                  Rejected and Expired are final.
                enum:
                - Pending
                - Admitted
                - Rejected
                - Expired
                type: string
                x-kubernetes-validations:
                - message: Rejected and Expired are final; delete the reservation
                    and recreate it
                  rule: self == oldSelf || !(oldSelf in ['Rejected', 'Expired'])
              preemptedBy:
                description: preemptedBy is the reservation that rejected this one,
                  shortened it, or moved it into an outage.
                properties:
                  chargedCost:
                    description: chargedCost is what this preemption counts against
                      the totalCost of the preemptor's namespace.
                    format: int64
                    maximum: 1000000000
                    minimum: 0
                    type: integer
                  chargedTo:
                    description: chargedTo stands for the namespace that chargedCost
                      counts against. Only the controller can read it.
                    maxLength: 64
                    type: string
                  cost:
                    description: cost is the preemptor's cost at the time.
                    format: int64
                    type: integer
                  generation:
                    description: generation is that of the preemptor's spec which
                      needed the capacity.
                    format: int64
                    type: integer
                  name:
                    description: name is set if the preemptor is in the same namespace.
                    maxLength: 253
                    type: string
                  namespace:
                    description: namespace is set if the preemptor is in the same
                      namespace.
                    maxLength: 63
                    type: string
                  time:
                    description: time is when the victim was shortened or moved. It
                      is absent if the victim was rejected at once.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                  uid:
                    description: uid is the preemptor's UID. kubectl wayleave explain
                      looks it up, for those who may list it.
                    type: string
                required:
                - cost
                - generation
                - uid
                type: object
                x-kubernetes-map-type: atomic
              reason:
                description: reason says in one word why the reservation is in its
                  phase.
                maxLength: 64
                type: string
              rejectedCost:
                description: rejectedCost is the cost with which a reservation was
                  Rejected, if that was not the spec's.
                format: int64
                maximum: 1000000000
                minimum: 0
                type: integer
              shortening:
                description: shortening is set while the grant ends early, and after
                  the rejection at that end.
                properties:
                  bottleneck:
                    description: bottleneck is where the rest of the window lacks
                      capacity.
                    properties:
                      link:
                        description: link is the Link that stood in its way.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                        type: string
                      shortfall:
                        description: shortfall is how much it lacked, in bit/s.
                        maxLength: 32
                        pattern: ^[0-9]+[kMGTPE]?$
                        x-kubernetes-int-or-string: true
                      time:
                        description: time is an instant at which it lacked that much.
                        format: date-time
                        type: string
                        x-kubernetes-validations:
                        - message: must be an RFC 3339 time in the years 1970 to 9998,
                            such as 2030-01-31T22:00:00Z
                          rule: self >= timestamp('1970-01-01T00:00:00Z') && self
                            < timestamp('9999-01-01T00:00:00Z')
                    required:
                    - link
                    - shortfall
                    - time
                    type: object
                    x-kubernetes-map-type: atomic
                  message:
                    description: message explains the rejection to a person.
                    maxLength: 4096
                    type: string
                  originalEndTime:
                    description: originalEndTime is the endTime that the grant had.
                      It is absent if there was none.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time in the years 1970 to 9998,
                        such as 2030-01-31T22:00:00Z
                      rule: self >= timestamp('1970-01-01T00:00:00Z') && self < timestamp('9999-01-01T00:00:00Z')
                  reason:
                    description: 'reason is that of the rejection: Preempted or CapacityReduced.'
                    maxLength: 64
                    type: string
                required:
                - reason
                type: object
                x-kubernetes-map-type: atomic
            type: object
            x-kubernetes-validations:
            - message: a reservation has a grant if, and only if, it is Admitted
              rule: has(self.grant) == (self.phase == 'Admitted')
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - fieldPath: .spec
          message: a Rejected or Expired reservation cannot be edited back to life;
            delete it and recreate it
          rule: '!(oldSelf.?status.?phase.orValue(''Pending'') in [''Rejected'', ''Expired''])
            || self.spec == oldSelf.spec || (self.spec.cost == oldSelf.spec.cost &&
            (has(self.spec.endTime) ? has(oldSelf.spec.endTime) && int(self.spec.endTime)
            == int(oldSelf.spec.endTime) : !has(oldSelf.spec.endTime)) && (has(self.spec.startTime)
            ? has(oldSelf.spec.startTime) && int(self.spec.startTime) == int(oldSelf.spec.startTime)
            : !has(oldSelf.spec.startTime)) && (has(self.spec.duration) ? has(oldSelf.spec.duration)
            && duration(self.spec.duration) == duration(oldSelf.spec.duration) : !has(oldSelf.spec.duration))
            && string(self.spec.bandwidth).matches(''^[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$'')
            && quantity(string(self.spec.bandwidth)).compareTo(quantity(string(oldSelf.spec.bandwidth)))
            == 0)'
    selectableFields:
    - jsonPath: .status.phase
    served: true
    storage: true
    subresources:
      status: {}
