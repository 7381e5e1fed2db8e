// Package agent shapes the traffic of one node, so that packets obey the grants.
//
// It watches Links, admitted reservations and labelled pods. Package plan turns those into a
// wanted state, and package kernel puts that in force. From the kernel's counters, package usage works
// out what the wire carries, and package verify whether traffic reaches its class. The agent's only
// write is its reports, on its own pod. The rates of a Shared link come from the allocator.
package agent

// +kubebuilder:rbac:groups=wayleave.dev,resources=links;pathreservations,verbs=list;watch,roleName=agent
// +kubebuilder:rbac:groups="",resources=pods/status,verbs=patch,namespace=system,roleName=agent
// +kubebuilder:rbac:groups="",resources=nodes;pods,verbs=list;watch,roleName=agent
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=get,namespace=system,roleName=agent
// +kubebuilder:rbac:groups=apps,resources=daemonsets,verbs=get;list;watch,namespace=system,resourceNames=wayleave-agent,roleName=agent
// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,verbs=list;watch,namespace=system,resourceNames=wayleave-allocator,roleName=agent

// The metrics server asks the API server who is scraping, and whether they may.
// +kubebuilder:rbac:groups=authentication.k8s.io,resources=tokenreviews,verbs=create,roleName=agent
// +kubebuilder:rbac:groups=authorization.k8s.io,resources=subjectaccessreviews,verbs=create,roleName=agent
