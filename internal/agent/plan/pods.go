package plan

import (
	"cmp"
	"net/netip"
	"time"

	corev1 "k8s.io/api/core/v1"

	"wayleave.dev/wayleave/internal/binding"
)

// pod is a pod under one of its addresses.
type pod struct {
	*corev1.Pod
	address netip.Addr
}

// nodeAddresses has the zero value for any that is not an address.
func (p pod) nodeAddresses() (addresses []netip.Addr) {
	for _, ip := range p.Status.HostIPs {
		address, _ := netip.ParseAddr(ip.IP)
		addresses = append(addresses, address.Unmap())
	}
	return addresses
}

// podsByHolder returns the pods of each grant that is in force. Where two show the same address, it has gone to
// the younger, and the other's status is behind.
func podsByHolder(pods []*corev1.Pod, inForce binding.InForce, now time.Time) map[binding.Holder][]pod {
	owners := make(map[netip.Addr]*corev1.Pod, len(pods))
	for _, pod := range pods {
		if !ownsAddresses(pod, now) {
			continue
		}
		for _, ip := range pod.Status.PodIPs {
			address, err := netip.ParseAddr(ip.IP)
			if address = address.Unmap(); err == nil && (owners[address] == nil || younger(pod, owners[address])) {
				owners[address] = pod
			}
		}
	}
	all := map[binding.Holder][]pod{}
	for address, owner := range owners {
		if r := inForce.For(owner); r != nil {
			holder := binding.OfReservation(r)
			all[holder] = append(all[holder], pod{owner, address})
		}
	}
	return all
}

func podsOn(node string, all map[binding.Holder][]pod) map[binding.Holder][]pod {
	local := map[binding.Holder][]pod{}
	for reservation, pods := range all {
		for _, pod := range pods {
			if pod.Spec.NodeName == node {
				local[reservation] = append(local[reservation], pod)
			}
		}
	}
	return local
}

// ownsAddresses is false for a pod that shares its node's addresses, and for one whose status
// may still show addresses that it has given back.
func ownsAddresses(pod *corev1.Pod, now time.Time) bool {
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodReadyToStartContainers && condition.Status == corev1.ConditionFalse {
			return false // it has no sandbox
		}
	}
	overdue := pod.DeletionTimestamp != nil && !now.Before(pod.DeletionTimestamp.Time)
	return !pod.Spec.HostNetwork && !binding.Finished(pod) && !overdue
}

func younger(a, b *corev1.Pod) bool {
	started := func(pod *corev1.Pod) time.Time { return cmp.Or(pod.Status.StartTime, &pod.CreationTimestamp).Time }
	return cmp.Or(started(a).Compare(started(b)), cmp.Compare(a.UID, b.UID)) > 0
}

// SlimPod returns the part of a pod that a plan depends on.
func SlimPod(pod *corev1.Pod) *corev1.Pod {
	slim := &corev1.Pod{}
	slim.Namespace, slim.Name, slim.UID, slim.ResourceVersion = pod.Namespace, pod.Name, pod.UID, pod.ResourceVersion
	slim.CreationTimestamp, slim.DeletionTimestamp = pod.CreationTimestamp, pod.DeletionTimestamp
	slim.Labels, slim.OwnerReferences = binding.Labels(pod), binding.Owners(pod)
	slim.Spec.HostNetwork, slim.Spec.NodeName, slim.Status.HostIPs = pod.Spec.HostNetwork, pod.Spec.NodeName, pod.Status.HostIPs
	slim.Status.Phase, slim.Status.PodIPs, slim.Status.StartTime = pod.Status.Phase, pod.Status.PodIPs, pod.Status.StartTime
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodReadyToStartContainers && condition.Status == corev1.ConditionFalse {
			slim.Status.Conditions = []corev1.PodCondition{{Type: condition.Type, Status: condition.Status}}
		}
	}
	return slim
}
