// Package binding says which reservation a pod's traffic belongs to. A pod names either a reservation, or a
// claim whose runs go from one reservation to the next. The gate, the allocator, the agent and the plugin all go by this.
package binding

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// One reservation of a run closes and the next opens in two separate writes. So that no gap shows between those,
// the next counts from earlyBy before its start until lateBy after, even while its status still says Scheduled.
const (
	earlyBy = 2 * time.Second
	lateBy  = 10 * time.Second
)

// Holder is who uses a grant: a reservation, by its name, or a run of a claim, as claim/run.
type Holder types.NamespacedName

func (h Holder) String() string { return types.NamespacedName(h).String() }

// IsRun reports whether it stands for a run.
func (h Holder) IsRun() bool { return strings.Contains(h.Name, "/") }

// RunHolder returns the Holder that stands for a run.
func RunHolder(claim types.NamespacedName, run v1alpha1.RunName) Holder {
	return Holder{Namespace: claim.Namespace, Name: claim.Name + "/" + string(run)}
}

// Labels returns those of an object's labels that this package reads, or nil.
func Labels(object metav1.Object) (kept map[string]string) {
	for _, key := range []string{v1alpha1.ReservationLabel, v1alpha1.ClaimLabel, v1alpha1.RunLabel} {
		if value, ok := object.GetLabels()[key]; ok {
			if kept == nil {
				kept = map[string]string{}
			}
			kept[key] = value
		}
	}
	return kept
}

// Owners returns the owner references of a pod that this package reads.
func Owners(pod *corev1.Pod) []metav1.OwnerReference {
	owner := metav1.GetControllerOfNoCopy(pod)
	if _, claims := ClaimOf(pod); !claims || owner == nil {
		return nil
	}
	// Tenants choose these, and the API server does not limit their length.
	return []metav1.OwnerReference{{
		Kind: fmt.Sprintf("%.63s", owner.Kind), Name: fmt.Sprintf("%.253s", owner.Name), UID: types.UID(fmt.Sprintf("%.63s", owner.UID)), Controller: owner.Controller,
	}}
}

// ClaimOf returns the claim that a pod or a reservation names.
func ClaimOf(object metav1.Object) (claim types.NamespacedName, ok bool) {
	name := object.GetLabels()[v1alpha1.ClaimLabel]
	return types.NamespacedName{Namespace: object.GetNamespace(), Name: name}, name != ""
}

// LabelledRun returns the run that a pod or a reservation names, if any.
func LabelledRun(object metav1.Object) v1alpha1.RunName {
	return v1alpha1.RunName(object.GetLabels()[v1alpha1.RunLabel])
}

// OwnerOf returns the controller of a pod, or the pod itself if it has none.
func OwnerOf(pod *corev1.Pod) metav1.OwnerReference {
	if owner := metav1.GetControllerOfNoCopy(pod); owner != nil {
		return *owner
	}
	return metav1.OwnerReference{Kind: "Pod", Name: pod.Name, UID: pod.UID}
}

// Finished reports whether a pod will send nothing more.
func Finished(pod *corev1.Pod) bool {
	return pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
}

// KueueGate is the scheduling gate of a pod that Kueue has yet to admit.
const KueueGate = "kueue.x-k8s.io/admission"

// HeldByKueue reports whether a pod has that gate. Kueue may then still put it in the run of its Workload.
func HeldByKueue(pod *corev1.Pod) bool {
	return slices.Contains(pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: KueueGate})
}

// RunsOf returns the runs that a pod may belong to: first under the scope PerOwner, and last under Shared.
func RunsOf(pod *corev1.Pod) []v1alpha1.RunName {
	if run := LabelledRun(pod); run != "" {
		return []v1alpha1.RunName{run}
	}
	return []v1alpha1.RunName{v1alpha1.RunName(OwnerOf(pod).UID), ""}
}

// OfPod returns the holders that a pod may belong to, in order of preference.
func OfPod(pod *corev1.Pod) (holders []Holder) {
	if name, ok := pod.Labels[v1alpha1.ReservationLabel]; ok {
		return []Holder{{Namespace: pod.Namespace, Name: name}}
	}
	if claim, ok := ClaimOf(pod); ok {
		for _, run := range RunsOf(pod) {
			holders = append(holders, RunHolder(claim, run))
		}
	}
	return holders
}

// OfReservation returns the holder of a reservation's grant.
func OfReservation(r *v1alpha1.PathReservation) Holder {
	if claim, ok := ClaimOf(r); ok {
		return RunHolder(claim, LabelledRun(r))
	}
	return Holder{Namespace: r.Namespace, Name: r.Name}
}

// Serves returns every holder by which a pod may name a reservation.
func Serves(r *v1alpha1.PathReservation) []Holder {
	return slices.Compact([]Holder{OfReservation(r), {Namespace: r.Namespace, Name: r.Name}})
}

// Active reports whether a reservation's status says that its grant is in force.
func Active(r *v1alpha1.PathReservation) bool {
	return r.Status.Grant != nil && meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionActive)
}

// Scheduled reports whether a reservation's status says that its window has yet to open.
func Scheduled(r *v1alpha1.PathReservation) bool {
	active := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionActive)
	return r.Status.Grant != nil && active != nil && active.Reason == string(v1alpha1.ReasonScheduled)
}

// NextSlot returns the scheduled reservation that opens first, or nil.
func NextSlot(reservations []*v1alpha1.PathReservation) (next *v1alpha1.PathReservation) {
	for _, r := range reservations {
		if Scheduled(r) && (next == nil || r.Status.Grant.StartTime.Before(&next.Status.Grant.StartTime)) {
			next = r
		}
	}
	return next
}

// InForce holds the reservation that each holder's traffic is to be shaped as.
type InForce map[Holder]*v1alpha1.PathReservation

// InForceAt picks those among some reservations.
func InForceAt(now time.Time, reservations []*v1alpha1.PathReservation) InForce {
	all := InForce{}
	for _, r := range reservations {
		if !Active(r) && !handingOver(r, now) {
			continue
		}
		for _, holder := range Serves(r) {
			if other := all[holder]; other == nil || supersedes(r, other) {
				all[holder] = r
			}
		}
	}
	return all
}

func handingOver(r *v1alpha1.PathReservation, now time.Time) bool {
	if _, claimed := ClaimOf(r); !claimed || !Scheduled(r) {
		return false
	}
	since := now.Sub(r.Status.Grant.StartTime.Time)
	return -earlyBy <= since && since <= lateBy
}

func supersedes(r, other *v1alpha1.PathReservation) bool {
	start, otherStart := &r.Status.Grant.StartTime, &other.Status.Grant.StartTime
	switch {
	case Active(r) != Active(other):
		return Active(r)
	case start.Equal(otherStart):
		return r.Name > other.Name
	default:
		return otherStart.Before(start)
	}
}

// For returns the reservation of a pod, or nil.
func (all InForce) For(pod *corev1.Pod) *v1alpha1.PathReservation {
	for _, holder := range OfPod(pod) {
		if r := all[holder]; r != nil {
			return r
		}
	}
	return nil
}

// Holders yields each holder once, with its reservation, in no order.
func (all InForce) Holders() iter.Seq2[Holder, *v1alpha1.PathReservation] {
	return func(yield func(Holder, *v1alpha1.PathReservation) bool) {
		for holder, r := range all {
			if holder == OfReservation(r) && !yield(holder, r) {
				return
			}
		}
	}
}
