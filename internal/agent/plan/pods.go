package plan

import (
	"cmp"
	"net/netip"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// podAddresses returns the addresses of each reservation's pods. Where two pods show the same
// one, it has gone to the younger, and the other's status is behind.
func podAddresses(pods []*corev1.Pod, now time.Time) map[types.NamespacedName][]netip.Addr {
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
	addresses := map[types.NamespacedName][]netip.Addr{}
	for address, pod := range owners {
		reservation := types.NamespacedName{Namespace: pod.Namespace, Name: pod.Labels[v1alpha1.ReservationLabel]}
		addresses[reservation] = append(addresses[reservation], address)
	}
	return addresses
}

// ownsAddresses is false for a pod that shares its node's addresses, and for one whose status
// may still show addresses that it has given back.
func ownsAddresses(pod *corev1.Pod, now time.Time) bool {
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodReadyToStartContainers && condition.Status == corev1.ConditionFalse {
			return false // it has no sandbox
		}
	}
	finished := pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
	overdue := pod.DeletionTimestamp != nil && !now.Before(pod.DeletionTimestamp.Time)
	return !pod.Spec.HostNetwork && !finished && !overdue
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
	slim.Labels = map[string]string{v1alpha1.ReservationLabel: pod.Labels[v1alpha1.ReservationLabel]}
	slim.Spec.HostNetwork = pod.Spec.HostNetwork
	slim.Status.Phase, slim.Status.PodIPs, slim.Status.StartTime = pod.Status.Phase, pod.Status.PodIPs, pod.Status.StartTime
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodReadyToStartContainers && condition.Status == corev1.ConditionFalse {
			slim.Status.Conditions = []corev1.PodCondition{{Type: condition.Type, Status: condition.Status}}
		}
	}
	return slim
}
