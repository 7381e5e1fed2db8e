package gating

import (
	"context"
	"time"

	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=links;pathreservations,verbs=get,roleName=claims

// recheckAfter is how long a pod waits while its reservation's status is out of date. The decision
// loop usually corrects that sooner, but an outage that is removed again needs no correction.
const recheckAfter = time.Second

func recheck(err error) (ctrl.Result, error) {
	if client.IgnoreNotFound(err) != nil {
		return ctrl.Result{}, err
	}
	return ctrl.Result{RequeueAfter: recheckAfter}, nil
}

// activeNow reports whether a reservation whose status says Active really is. The status is only what
// the last leader wrote, and the cache may trail the API server. A gate cannot be put back, so what
// the cache allows is confirmed with the API server.
func (g *gate) activeNow(ctx context.Context, r *v1alpha1.PathReservation) (bool, error) {
	for _, reader := range []client.Reader{g.client, g.live} {
		if active, err := g.activeIn(ctx, reader, r); err != nil || !active {
			return false, err
		}
	}
	// This is read last. If a Link looked sound because this grant had been taken off it, the version has changed.
	var latest v1alpha1.PathReservation
	err := g.live.Get(ctx, client.ObjectKeyFromObject(r), &latest)
	return latest.ResourceVersion == r.ResourceVersion, err
}

// activeIn holds a reservation's grant against the clock, its spec, and its Links as a reader has them.
func (g *gate) activeIn(ctx context.Context, reader client.Reader, r *v1alpha1.PathReservation) (bool, error) {
	grant, held := convert.Grant(&r.Status)
	ask, now := convert.Ask(&r.Spec), ledger.InstantOf(g.clock.Now())
	givenUp := convert.Answered(r) != r.Generation && ask.Edit(grant.Window, now).Ends
	if !held || !grant.Window.Contains(now) || givenUp {
		return false, nil
	}
	network := ledger.New()
	for _, name := range grant.Path {
		var link v1alpha1.Link
		key := client.ObjectKey{Name: string(name)}
		if err := reader.Get(ctx, key, &link); err != nil {
			return false, err
		}
		// Until a shrink has been seen and repaired, it is not known who keeps a grant.
		if usage := g.links.Get(key); usage.UID != link.UID || usage.Generation != link.Generation || usage.Reserved > usage.Capacity {
			return false, nil
		}
		network.SetLink(convert.LinkSpec(&link))
	}
	activity, _ := conditions.ActivityAt(now, &r.Spec, grant, network)
	return activity.Reason == v1alpha1.ReasonWindowOpen && network.CheckHeld(ask, grant) == nil, nil
}
