package harness

import (
	"fmt"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

// AwaitClaim refreshes a claim until its status is up to date, and has some reason and some bandwidth granted.
func (e *Env) AwaitClaim(claim *v1alpha1.BandwidthClaim, reason v1alpha1.Reason, granted string) *v1alpha1.BandwidthClaimStatus {
	e.T.Helper()
	e.Eventually(func() error {
		var fresh v1alpha1.BandwidthClaim
		if err := e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(claim), &fresh); err != nil {
			return err
		}
		if *claim = fresh; claim.Status.ObservedGeneration != claim.Generation || claim.Status.Reason != reason || convert.Bandwidth(claim.Status.Granted).String() != granted {
			return fmt.Errorf("claim %s is %s with %s (%s), want %s with %s", claim.Name, claim.Status.Reason, &claim.Status.Granted, claim.Status.Message, reason, granted)
		}
		return nil
	})
	return &claim.Status
}

// ReservationsOf returns those that a claim has made.
func (e *Env) ReservationsOf(claim *v1alpha1.BandwidthClaim) []v1alpha1.PathReservation {
	e.T.Helper()
	var list v1alpha1.PathReservationList
	e.Must(e.Client.List(e.T.Context(), &list, client.InNamespace(claim.Namespace), client.MatchingLabels{v1alpha1.ClaimLabel: claim.Name}))
	return list.Items
}

// AwaitGated waits until a pod has Wayleave's gate, or does not.
func (e *Env) AwaitGated(pod *corev1.Pod, want bool) {
	e.T.Helper()
	e.Eventually(func() error {
		var fresh corev1.Pod
		if err := e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(pod), &fresh); err != nil || convert.Gated(&fresh) == want {
			return err
		}
		return fmt.Errorf("%s has the gates %v", pod.Name, fresh.Spec.SchedulingGates)
	})
}
