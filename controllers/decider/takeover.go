package decider

import (
	"cmp"
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// takeOver shuts the previous leader out and rebuilds the state from the API objects.
func (d *decider) takeOver(ctx context.Context) error {
	began := d.clock.Now()
	d.engine = engine.New(d.config, ledger.InstantOf(began))
	d.record = newRecord()
	d.links = map[ledger.LinkName]*v1alpha1.Link{}
	d.entries = map[types.UID]*entry{}
	d.malformed = map[*entry]struct{}{}
	d.waiting = map[*entry]struct{}{}

	if err := cmp.Or(d.linkFeed.subscribe(d.clock.Now), d.feed.subscribe(d.clock.Now)); err != nil {
		return err
	}
	// The fence comes first: from then on, only the declared writes can change a decision.
	for _, step := range []func(context.Context) error{d.fence.seize, d.feed.catchUp, d.linkFeed.catchUp} {
		if err := d.persist(ctx, step); err != nil {
			return err
		}
	}

	d.absorbLinks()
	changes := d.feed.drain()
	slices.SortFunc(changes, func(a, b change[*v1alpha1.PathReservation]) int { return byCreation(a.object, b.object) })
	d.absorbReservations(changes)
	for _, c := range changes {
		if e := d.entries[c.object.UID]; e != nil {
			d.commitPreemptor(e)
			if d.fence.declared.Has(e.stored.ResourceVersion) {
				e.attempt.inDoubt = true
				d.void(e)
			}
		}
	}
	voided := len(d.outbox)
	for len(d.outbox) > 0 {
		if err := d.step(ctx, false); err != nil {
			return err
		}
		d.absorb()
	}

	took := d.clock.Since(began)
	d.measurements.takeover.Set(took.Seconds())
	d.log.Info("Took over", "links", len(d.links), "reservations", len(d.entries), "voidedWrites", voided, "took", took.String())
	return nil
}

// byCreation recovers the order of arrival. Timestamps have whole seconds only, and an
// object that nobody has written to still has the version that it was created with.
func byCreation(a, b *v1alpha1.PathReservation) int {
	return cmp.Or(
		a.CreationTimestamp.Compare(b.CreationTimestamp.Time),
		cmp.Compare(len(a.ResourceVersion), len(b.ResourceVersion)),
		cmp.Compare(a.ResourceVersion, b.ResourceVersion),
	)
}

// persist repeats a step until it succeeds or the context ends.
func (d *decider) persist(ctx context.Context, step func(context.Context) error) error {
	return wait.PollUntilContextCancel(ctx, 250*time.Millisecond, true, func(ctx context.Context) (bool, error) {
		err := step(ctx)
		if err != nil && ctx.Err() == nil {
			d.log.Error(err, "Cannot take over yet")
		}
		return err == nil, nil
	})
}
