package cli

import (
	"context"
	"fmt"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/duration"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// stallThreshold is how long a decision may take before that is a sign of trouble.
const stallThreshold = 30 * time.Second

// warnOfStall warns if decisions are not being made. A leader that hangs cannot report that itself,
// so this looks at the Lease and at pending reservations, as far as the user may list them.
func (a *app) warnOfStall(ctx context.Context, c *cluster) {
	var leases coordinationv1.LeaseList
	_ = c.List(ctx, &leases, client.MatchingFields{"metadata.name": "wayleave-leader"}) // most users may not list Leases

	onlyPending := client.MatchingFields{"status.phase": string(v1alpha1.PhasePending)}
	pending, err := c.reservations(ctx, onlyPending)
	if apierrors.IsForbidden(err) {
		pending, _ = c.reservations(ctx, onlyPending, c.scope(false))
	}
	for _, sign := range signsOfStall(leases.Items, pending, time.Now()) {
		fmt.Fprintln(a.ErrOut, "Warning:", sign)
	}
}

func signsOfStall(leases []coordinationv1.Lease, pending []v1alpha1.PathReservation, now time.Time) (signs []string) {
	// Anyone can make a Lease of this name in a namespace of their own, so one that is live is enough.
	var renewed time.Time
	for i := range leases {
		if spec := &leases[i].Spec; ptr.Deref(spec.HolderIdentity, "") != "" && spec.RenewTime != nil &&
			spec.RenewTime.After(renewed) && spec.RenewTime.Sub(now) < stallThreshold {
			renewed = spec.RenewTime.Time
		}
	}
	if len(leases) > 0 && now.Sub(renewed) > stallThreshold {
		signs = append(signs, "no replica of the controller leads, so nothing is being decided and these figures may be stale")
	}

	var oldest *v1alpha1.PathReservation
	overdue := 0
	for i := range pending {
		// A pending reservation with a reason has been decided: it is waiting for a Link.
		if r := &pending[i]; r.Status.Reason == "" && r.DeletionTimestamp == nil && now.Sub(r.CreationTimestamp.Time) > stallThreshold {
			if overdue++; oldest == nil || r.CreationTimestamp.Before(&oldest.CreationTimestamp) {
				oldest = r
			}
		}
	}
	if oldest != nil {
		signs = append(signs, fmt.Sprintf(
			"%d reservation(s) are overdue for a decision, %s/%s by %s: the leader is not deciding, is far behind, or cannot write them",
			overdue, oldest.Namespace, oldest.Name, duration.HumanDuration(now.Sub(oldest.CreationTimestamp.Time))))
	}
	return signs
}
