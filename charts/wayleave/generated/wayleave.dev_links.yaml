---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: links.wayleave.dev
spec:
  group: wayleave.dev
  names:
    categories:
    - wayleave
    kind: Link
    listKind: LinkList
    plural: links
    shortNames:
    - lnk
    singular: link
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.from
      name: From
      type: string
    - jsonPath: .spec.to
      name: To
      type: string
    - jsonPath: .spec.capacity
      name: Capacity
      type: string
    - jsonPath: .status.reserved
      name: Reserved
      type: string
    - jsonPath: .status.available
      name: Available
      type: string
    - jsonPath: .status.holders
      name: Holders
      type: integer
    - jsonPath: .status.price
      name: Price
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.guaranteed
      name: Guaranteed
      priority: 1
      type: string
    - jsonPath: .status.promised
      name: Promised
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Shaped")].reason
      name: Shaped
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Link is one direction of a network link whose bandwidth can be
          reserved.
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
            description: spec describes the link.
            properties:
              capacity:
                description: |-
                  capacity is the bandwidth that may be reserved, in bit/s, from 0 (down) to 1P.
                  Write it as a quantity with no unit: 100M, 2.5G.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - messageExpression: 'self.matches(''^[0-9.]+m$'') ? ''the suffix
                    m means milli; did you mean %s?''.format([self.upperAscii()])
                    : ''write bit/s as a number with an optional suffix k, M, G, T
                    or P and no unit, such as 100M or 10G'''
                  rule: type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')
                - message: must be from 0 to 1P bit/s
                  rule: 'type(self) == int ? self >= 0 && self <= 1000000000000000
                    : !self.matches(''^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$'')
                    || (!quantity(self).isLessThan(quantity(''0'')) && !quantity(self).isGreaterThan(quantity(''1P'')))'
              from:
                description: |-
                  from is the site where traffic enters. A Link without from and to can be
                  named anywhere in a path, but routing never chooses it.
                maxLength: 253
                minLength: 1
                pattern: ^\P{C}*$
                type: string
              outages:
                description: |-
                  outages lists the times at which the link carries nothing. They may overlap. Reservations
                  move out of their way where they can, and otherwise keep their grants and are suspended.
                items:
                  description: Outage is a time during which a Link carries nothing.
                  properties:
                    endTime:
                      description: endTime is when the link is back. Without it, the
                        link is down until this entry is removed.
                      format: date-time
                      type: string
                      x-kubernetes-validations:
                      - message: must be an RFC 3339 time in the years 1970 to 9998,
                          such as 2030-01-31T22:00:00Z
                        rule: self >= timestamp('1970-01-01T00:00:00Z') && self <
                          timestamp('9999-01-01T00:00:00Z')
                    reason:
                      description: reason tells people why, in one line.
                      maxLength: 256
                      pattern: ^\P{C}*$
                      type: string
                    startTime:
                      description: startTime is when the link goes down. Without it,
                        the link is down already.
                      format: date-time
                      type: string
                      x-kubernetes-validations:
                      - message: must be an RFC 3339 time in the years 1970 to 9998,
                          such as 2030-01-31T22:00:00Z
                        rule: self >= timestamp('1970-01-01T00:00:00Z') && self <
                          timestamp('9999-01-01T00:00:00Z')
                  type: object
                  x-kubernetes-validations:
                  - fieldPath: .endTime
                    message: must be at least a second after startTime; leave it out
                      if the end is not known
                    rule: '!has(self.startTime) || !has(self.endTime) || int(self.startTime)
                      < int(self.endTime)'
                maxItems: 32
                type: array
                x-kubernetes-list-type: atomic
              shaping:
                description: shaping has the cluster's nodes enforce the grants on
                  this link. Without it, reservations are only recorded.
                properties:
                  direction:
                    description: |-
                      direction is Out, the default, to shape what the nodes send to the peers, or In to shape what
                      arrives from them. In slows TCP and QUIC senders down, but cannot stop a flood from outside.
                    enum:
                    - Out
                    - In
                    type: string
                  dscp:
                    description: |-
                      dscp is the mark that reserved traffic carries on the link, so that a router further on can
                      protect it. The mark is taken off any other traffic that has it.
                    format: int32
                    maximum: 63
                    minimum: 1
                    type: integer
                  exceptPeers:
                    description: |-
                      exceptPeers takes addresses out of peers, or out of all addresses if there are no peers. With
                      the cluster's own ranges here, the link is for what leaves the cluster.
                    items:
                      description: CIDR is a range of IPv4 or IPv6 addresses.
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: must be a range of addresses, such as 10.99.0.0/16,
                          192.0.2.7/32 or 2001:db8::/32
                        rule: isCIDR(self)
                    maxItems: 64
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                  interface:
                    description: |-
                      interface is the network interface by which the link's traffic leaves those nodes. By default
                      it is the one by which each node reaches the peers, or that of its default route if there are none.
                    maxLength: 15
                    pattern: ^[A-Za-z0-9_][-A-Za-z0-9_.+]*$
                    type: string
                  lineRate:
                    description: |-
                      lineRate is what the link really carries, in bit/s, from 100k to 1T.
                      The capacity may be 95% of it at most.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - messageExpression: 'self.matches(''^[0-9.]+m$'') ? ''the suffix
                        m means milli; did you mean %s?''.format([self.upperAscii()])
                        : ''write bit/s as a number with an optional suffix k, M,
                        G or T and no unit, such as 100M or 10G'''
                      rule: type(self) == int || self.matches('^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$')
                    - message: must be from 100k to 1T bit/s
                      rule: 'type(self) == int ? self >= 100000 && self <= 1000000000000
                        : !self.matches(''^-?[0-9]+([.][0-9]+)?([kMGTP]|[KMGTP]i|[eE][+]?[0-9]{1,2})?$'')
                        || (!quantity(self).isLessThan(quantity(''100k'')) && !quantity(self).isGreaterThan(quantity(''1T'')))'
                  mode:
                    description: |-
                      mode is PerNode, the default, if each selected node is to shape the whole rate, as a gateway does.
                      It is Shared if the nodes all send over one line, which is then divided among them by their demand.
                      Shared requires peers.
                    enum:
                    - PerNode
                    - Shared
                    type: string
                  nodeSelector:
                    additionalProperties:
                      description: LabelValue is the value of a label.
                      maxLength: 63
                      type: string
                    description: nodeSelector holds the labels of the Kubernetes nodes
                      that the link passes through.
                    maxProperties: 16
                    minProperties: 1
                    type: object
                    x-kubernetes-map-type: atomic
                  peers:
                    description: |-
                      peers limits the link to traffic to or from these addresses; by default it is all that
                      leaves the interface. Links may share an interface if their peers do not overlap.
                    items:
                      description: CIDR is a range of IPv4 or IPv6 addresses.
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: must be a range of addresses, such as 10.99.0.0/16,
                          192.0.2.7/32 or 2001:db8::/32
                        rule: isCIDR(self)
                    maxItems: 64
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                required:
                - lineRate
                - nodeSelector
                type: object
                x-kubernetes-validations:
                - fieldPath: .peers
                  message: is required when mode is Shared
                  reason: FieldValueRequired
                  rule: '!has(self.mode) || self.mode != ''Shared'' || has(self.peers)'
                - fieldPath: .dscp
                  message: cannot be set when direction is In, since what arrives
                    has already crossed the link
                  reason: FieldValueForbidden
                  rule: '!has(self.direction) || self.direction != ''In'' || !has(self.dscp)'
              to:
                description: to is the site where traffic leaves.
                maxLength: 253
                minLength: 1
                pattern: ^\P{C}*$
                type: string
            required:
            - capacity
            type: object
            x-kubernetes-validations:
            - message: set both from and to, or neither
              rule: has(self.from) == has(self.to)
            - message: from and to must be different sites
              rule: '!has(self.from) || !has(self.to) || self.from != self.to'
            - message: from and to cannot be changed; create another Link
              rule: '(has(self.from) ? has(oldSelf.from) && self.from == oldSelf.from
                : !has(oldSelf.from)) && (has(self.to) ? has(oldSelf.to) && self.to
                == oldSelf.to : !has(oldSelf.to))'
            - fieldPath: .capacity
              message: may be at most 95% of shaping.lineRate, which leaves the rest
                for unreserved traffic
              rule: '!has(self.shaping) || string(self.capacity).matches(''[eE].{4}'')
                || string(self.shaping.lineRate).matches(''[eE].{4}'') || !isQuantity(string(self.capacity))
                || !isQuantity(string(self.shaping.lineRate)) || quantity(string(self.capacity)).asApproximateFloat()
                * 20.0 <= quantity(string(self.shaping.lineRate)).asApproximateFloat()
                * 19.0'
          status:
            default: {}
            description: status reports the link's use.
            properties:
              agents:
                description: |-
                  agents holds the reports of the agents on up to eight nodes. If more are selected, it has
                  only those that report a problem. The condition Shaped sums them all up.
                items:
                  description: AgentReport is what the agent on one node last made
                    of a Link.
                  properties:
                    message:
                      description: message explains the reason to a person.
                      maxLength: 1024
                      type: string
                    node:
                      description: node is the name of the Kubernetes node.
                      maxLength: 253
                      type: string
                    observedGeneration:
                      description: observedGeneration is the generation of the spec
                        that the report is about.
                      format: int64
                      type: integer
                    reason:
                      description: reason is InForce, or says in one word why the
                        spec is not.
                      maxLength: 64
                      pattern: ^[A-Za-z]+$
                      type: string
                  required:
                  - node
                  - observedGeneration
                  - reason
                  type: object
                maxItems: 64
                type: array
                x-kubernetes-list-map-keys:
                - node
                x-kubernetes-list-type: map
              available:
                description: available is the capacity less what is reserved now,
                  in bit/s, or 0 during an outage.
                maxLength: 32
                pattern: ^[0-9]+[kMGTPE]?$
                x-kubernetes-int-or-string: true
              conditions:
                description: |-
                  conditions holds Ready, which is true once the capacity is in force, and where they apply
                  Shaped and Overpromised.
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
              guaranteed:
                description: guaranteed is the most that guaranteed reservations hold
                  at any instant from now on, in bit/s.
                maxLength: 32
                pattern: ^[0-9]+[kMGTPE]?$
                x-kubernetes-int-or-string: true
              holders:
                description: holders counts the admitted reservations that use the
                  link, now or later.
                format: int32
                type: integer
              observedGeneration:
                default: -1
                description: |-
                  observedGeneration is the generation of the spec that this status describes.
                  It is -1 until the controller has seen the object.
                format: int64
                type: integer
              peakReserved:
                description: peakReserved is the most that is reserved at any instant
                  from now on, in bit/s.
                maxLength: 32
                pattern: ^[0-9]+[kMGTPE]?$
                x-kubernetes-int-or-string: true
              price:
                description: |-
                  price shows how contested the link is: it is about the cost that a typical reservation needs for each
                  Gbit/s. It is a decimal number, is 0 while there is free capacity, and is updated when demand changes.
                maxLength: 32
                type: string
              promised:
                description: promised is the sum of the shares that the namespaces'
                  quotas guarantee, in bit/s.
                maxLength: 32
                pattern: ^[0-9]+[kMGTPE]?$
                x-kubernetes-int-or-string: true
              rejectedCost:
                description: |-
                  rejectedCost is the total cost of the Rejected reservations, not yet deleted, whose
                  bottleneck was this link.
                format: int64
                type: integer
              requireQuota:
                description: requireQuota is true if the controller grants nothing
                  to a namespace that has no ReservationQuota.
                type: boolean
              reserved:
                description: reserved is the bandwidth of the grants whose windows
                  are open now, in bit/s.
                maxLength: 32
                pattern: ^[0-9]+[kMGTPE]?$
                x-kubernetes-int-or-string: true
              selectedNodes:
                description: selectedNodes counts the nodes that the link's shaping
                  selects.
                format: int32
                type: integer
              shapedNodes:
                description: shapedNodes counts those of them on which it is in force.
                format: int32
                type: integer
              timeline:
                description: timeline is what is reserved from now on, for up to 64
                  changes. It is absent if nothing is.
                properties:
                  endTime:
                    description: endTime is when the first change that is not listed
                      happens. It is absent if all are listed.
                    format: date-time
                    type: string
                    x-kubernetes-validations:
                    - message: must be an RFC 3339 time
                      rule: self >= timestamp(0)
                  steps:
                    description: steps has an entry for the present, and one for each
                      later change. Each lasts until the next begins.
                    items:
                      description: TimelineStep is what is reserved on a Link from
                        some time on.
                      properties:
                        guaranteed:
                          description: guaranteed is the part of reserved that cannot
                            be preempted, in bit/s.
                          maxLength: 32
                          pattern: ^[0-9]+[kMGTPE]?$
                          x-kubernetes-int-or-string: true
                        reserved:
                          description: reserved is the bandwidth of all the grants,
                            in bit/s.
                          maxLength: 32
                          pattern: ^[0-9]+[kMGTPE]?$
                          x-kubernetes-int-or-string: true
                        startTime:
                          description: startTime is when the step begins. The first
                            step has none.
                          format: date-time
                          type: string
                          x-kubernetes-validations:
                          - message: must be an RFC 3339 time
                            rule: self >= timestamp(0)
                      required:
                      - reserved
                      type: object
                    maxItems: 64
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                required:
                - steps
                type: object
                x-kubernetes-map-type: atomic
              traffic:
                description: traffic is what is really being sent. It is present only
                  where the link is shaped.
                properties:
                  senders:
                    description: senders lists the 32 reservations that have the most
                      traffic. It leaves out those that have none.
                    items:
                      description: Sender is the traffic of one reservation.
                      properties:
                        rate:
                          description: rate is its traffic, in bit/s.
                          maxLength: 32
                          pattern: ^[0-9]+[kMGTPE]?$
                          x-kubernetes-int-or-string: true
                        uid:
                          description: uid identifies the reservation. Its name is
                            left out, because every tenant may be able to read Links.
                          type: string
                      required:
                      - rate
                      - uid
                      type: object
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                  total:
                    description: total is all the traffic, reserved or not, in bit/s.
                    maxLength: 32
                    pattern: ^[0-9]+[kMGTPE]?$
                    x-kubernetes-int-or-string: true
                required:
                - total
                type: object
                x-kubernetes-map-type: atomic
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
