package convert

import (
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/ledger"
)

// Selects reports whether a Link is to be shaped on a node with some labels.
func Selects(link *v1alpha1.Link, nodeLabels map[string]string) bool {
	if link.Spec.Shaping == nil {
		return false
	}
	for key, want := range link.Spec.Shaping.NodeSelector {
		if value, ok := nodeLabels[key]; !ok || value != string(want) {
			return false
		}
	}
	return true
}

// Shared reports whether a Link's line is divided among its nodes.
func Shared(link *v1alpha1.Link) bool {
	return link.Spec.Shaping != nil && link.Spec.Shaping.Mode == v1alpha1.ShapingShared
}

// ReportsAnnotation holds an agent's AgentReports on its pod, as JSON. They are not written to the
// Links, where each of a thousand nodes would have to watch the writes of all the others.
const ReportsAnnotation = "wayleave.dev/reports"

// MostReportBytes is the schema's limit on a report's message.
const MostReportBytes = 1024

// AgentReports holds an agent's report on each Link that selects its node, by the Link's UID.
type AgentReports map[types.UID]v1alpha1.AgentReport

// Gated reports whether a pod is held back for its reservation.
func Gated(pod *corev1.Pod) bool {
	return slices.Contains(pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: v1alpha1.ReservationGate})
}

// Waits reports whether a pod wants to be held back until it has bandwidth.
func Waits(pod *corev1.Pod) bool {
	return len(binding.OfPod(pod)) > 0 && pod.Annotations[v1alpha1.WaitAnnotation] != "false"
}

// Sent returns a reservation's measured rate. If the list of senders is full and leaves it out, the rate is only an upper limit.
func Sent(traffic *v1alpha1.Traffic, uid types.UID) (rate ledger.Bandwidth, exact bool) {
	if i := slices.IndexFunc(traffic.Senders, func(s v1alpha1.Sender) bool { return s.UID == uid }); i >= 0 {
		return Bandwidth(traffic.Senders[i].Rate), true
	}
	if count := len(traffic.Senders); count >= v1alpha1.MaxListedSenders {
		return Bandwidth(traffic.Senders[count-1].Rate), false
	}
	return 0, true
}
