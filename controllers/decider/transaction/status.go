package transaction

import (
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Status returns the status that records a change, and those before it, on top of what is stored. The
// change need not have begun.
func (l *Log) Status(last *Change) *v1alpha1.PathReservationStatus {
	stored, now := last.Of.Stored, l.Engine.Now()
	earlier := last.Of.changes
	if i := slices.Index(earlier, last); i >= 0 {
		earlier = earlier[:i]
	}
	status := stored.Status
	for _, c := range append(slices.Clip(earlier), last) {
		switch c.Kind {
		case Decide:
			status = decided(&status, c, now)
		case Trim:
			status.Grant, status.Message = granted(&c.Verdict), c.Verdict.Message
			if status.Shortening != nil {
				noteLoss(&status, status.PreemptedBy, c, now)
			}
		case Refresh:
		}
	}
	// An invalid grant was never held, and the API server could refuse its copy.
	if status.Phase.Final() && !stored.Status.Phase.Final() && status.Reason != v1alpha1.ReasonInvalidGrant {
		status.LastGrant = endedAt(stored.Status.Grant, now)
	}
	activity, _ := conditions.ActivityAt(now, &stored.Spec, last.Holds(), l.Committer.Record().Ledger)
	enforcement, _ := conditions.EnforcementAt(now, &status, &stored.Status, l.Links)
	status = conditions.Refreshed(status, activity, enforcement, now)
	if !commit.EqualStatus(&status, &stored.Status) {
		status.Fence = ""
	}
	return &status
}

// decided returns the status that records a change's verdict. It has yet to be refreshed.
func decided(old *v1alpha1.PathReservationStatus, c *Change, now ledger.Instant) v1alpha1.PathReservationStatus {
	v := &c.Verdict
	status := v1alpha1.PathReservationStatus{
		Phase: v1alpha1.Phase(v.Phase), Reason: v1alpha1.Reason(v.Reason), Message: v.Message, Grant: granted(v), Bottleneck: convert.Bottleneck(v.Bottleneck),
		LastGrant: old.LastGrant, DisplacedCost: int64(v.Displaced), ObservedGeneration: c.Generation, Fence: old.Fence, Conditions: slices.Clone(old.Conditions),
	}
	if cost := int64(v.Cost); v.Phase == engine.Rejected && cost != c.Of.Stored.Spec.Cost {
		status.RejectedCost = cost
	}
	conditions.NoteVerdict(&status, v.Exceeded != "", now)
	noteLoss(&status, old.PreemptedBy, c, now)
	return status
}

// noteLoss records whether a change leaves its reservation shortened, and for whom. The earlier preemptor
// stands for as long as the shortening does.
func noteLoss(status *v1alpha1.PathReservationStatus, earlier *v1alpha1.Preemptor, c *Change, now ledger.Instant) {
	reason, message := c.Verdict.Summary()
	status.Reason, status.Message, status.Shortening, status.PreemptedBy = v1alpha1.Reason(reason), message, nil, nil
	if cut := c.Verdict.Cut; cut != nil {
		status.PreemptedBy, status.Shortening = earlier, &v1alpha1.Shortening{
			OriginalEndTime: convert.Time(cut.End), Reason: v1alpha1.Reason(cut.Reason), Message: cut.Message, Bottleneck: convert.Bottleneck(cut.Bottleneck),
		}
	}
	if c.By != nil {
		if status.PreemptedBy = c.By.DeepCopy(); !c.Final() {
			status.PreemptedBy.Time = convert.Time(now)
		}
	}
}

// endedAt returns the part of a grant that was held until now, or nil if its window never opened. The grant may be nil.
func endedAt(grant *v1alpha1.Grant, now ledger.Instant) *v1alpha1.Grant {
	if grant == nil || ledger.InstantOf(grant.StartTime.Time) > now {
		return nil
	}
	ended := *grant
	ended.Bandwidth = convert.Quantity(convert.Bandwidth(grant.Bandwidth)) // as it was counted
	if end := convert.Time(now); ended.EndTime == nil || end.Before(ended.EndTime) {
		ended.EndTime = end
	}
	return &ended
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
