package decider

import (
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// statusAfter returns the status that records a change, and those before it, on top of what
// is stored. The change may be one that its entry does not have yet.
func (d *Decider) statusAfter(last *change) *v1alpha1.PathReservationStatus {
	old, now := &last.entry.stored.Status, d.engine.Now()
	earlier := last.entry.changes
	if i := slices.Index(earlier, last); i >= 0 {
		earlier = earlier[:i]
	}
	status := *old
	for _, c := range append(slices.Clip(earlier), last) {
		switch c.kind {
		case ruling:
			status = decided(&status, &c.verdict, c.generation, now)
			status.PreemptedBy, status.Fence = c.by, old.Fence
			if cost := int64(c.verdict.Cost); c.verdict.Phase == engine.Rejected && cost != last.entry.stored.Spec.Cost {
				status.RejectedCost = cost
			}
		case trimming:
			status.Grant, status.Message = granted(&c.verdict), c.verdict.Message
		case refreshing:
		}
	}
	activity, _ := conditions.ActivityAt(now, last.grant(), d.record.Ledger)
	status = conditions.Refreshed(status, activity, now)
	if !sameStatus(&status, old) {
		status.Fence = ""
	}
	return &status
}

// voided returns a status that changes no decision, and breaks the condition of every write
// that was made against a version.
func voided(r *v1alpha1.PathReservation) *v1alpha1.PathReservationStatus {
	status := r.Status
	status.Fence = r.ResourceVersion
	return &status
}

func granted(v *engine.Verdict) *v1alpha1.Grant {
	g := v.Grant
	if g == nil {
		return nil
	}
	return &v1alpha1.Grant{
		Path: convert.Path[v1alpha1.LinkName](g.Forward()), ReturnPath: convert.Path[v1alpha1.LinkName](g.Return()),
		Bandwidth: convert.Quantity(g.Bandwidth), Cost: int64(v.Cost), Guaranteed: v.Guaranteed,
		StartTime: *convert.Time(g.Window.Start), EndTime: convert.Time(g.Window.End),
	}
}

// decided returns the status that records a verdict on a generation of the spec. It has yet
// to be refreshed.
func decided(old *v1alpha1.PathReservationStatus, v *engine.Verdict, generation int64, now ledger.Instant) v1alpha1.PathReservationStatus {
	status := v1alpha1.PathReservationStatus{
		Phase: v1alpha1.Phase(v.Phase), Reason: v1alpha1.Reason(v.Reason), Message: v.Message, Grant: granted(v),
		DisplacedCost: int64(v.Displaced), ObservedGeneration: generation, Conditions: slices.Clone(old.Conditions),
	}
	if short := v.Bottleneck; short != nil {
		status.Bottleneck = &v1alpha1.Bottleneck{
			Link: v1alpha1.LinkName(short.Link), Shortfall: convert.Quantity(short.Amount), Time: *convert.Time(short.At),
		}
	}

	conditions.NoteVerdict(&status, now)
	return status
}
