// Package nodes adds real nodes to a cluster: kubelets on containerd, with a CNI, kube-proxy,
// the scheduler and the controller-manager. It needs Linux and root, and no container engine.
//
// Everything runs in a Sandbox, which has no route out:
//
//	control plane 10.88.0.1 --+-- node-1 10.88.1.1, pods 10.89.1.0/24 and fd89:1::/64
//	                          +-- node-2 10.88.2.1, pods 10.89.2.0/24 and fd89:2::/64
//	                          +-- and so on
//
// Each node has namespaces of its own within that, and sees the machine's files and kernel
// settings read-only.
package nodes
