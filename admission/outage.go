package admission

import (
	"context"
	"fmt"
	"slices"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/impact"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
)

// longestForecast leaves time to answer within the webhook's timeout.
const longestForecast = 2 * time.Second

// warnOfImpact says what a Link's new outages will do to its holders.
func (v *view) warnOfImpact(ctx context.Context, old, link *v1alpha1.Link) admission.Warnings {
	before, after := convert.Outages(old.Spec.Outages), convert.Outages(link.Spec.Outages)
	// Any finite end will do for telling whether an outage with none has been added to.
	future := ledger.Window{Start: ledger.InstantOf(v.clock.Now()), End: ledger.Forever - 1}
	if ledger.MergeOutages(slices.Concat(before, after)).Lost(future) == before.Lost(future) {
		return nil
	}
	if v.ready(nil) != nil {
		return admission.Warnings{"the outage's effect on reservations is not known, because the webhook is still reading them"}
	}
	ctx, cancel := context.WithTimeout(ctx, longestForecast)
	defer cancel()
	name, unchanged := ledger.LinkName(link.Name), link.DeepCopy()
	unchanged.Spec.Outages = old.Spec.Outages
	objects := v.objects()
	if i := slices.IndexFunc(objects.Links, func(l *v1alpha1.Link) bool { return l.Name == link.Name }); i >= 0 {
		objects.Links[i] = unchanged // the view may trail the last edit
	}
	effects, complete := impact.Of(ctx, objects, future.Start, map[ledger.LinkName]ledger.Outages{name: after})
	format := "the outage of link %s will move %d reservation(s) and suspend %d"
	if !complete {
		format = "the outage of link %s will move at least %d reservation(s) and suspend at most %d"
	}
	moved, suspended := impact.Count(effects)
	return admission.Warnings{fmt.Sprintf(format, name, moved, suspended)}
}

// objects returns a copy, so that a long forecast keeps no other request waiting.
func (v *view) objects() inventory.Objects {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	return v.stored.Objects()
}

// warnOfOutage tells a newcomer of an outage that it cannot avoid.
func (v *view) warnOfOutage(ask ledger.Ask) admission.Warnings {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	now := ledger.InstantOf(v.clock.Now())
	if !v.stored.Ledger.HasOutages() || ledger.CheckDeadline(ask, now) != nil {
		return nil
	}
	before := v.stored.Ledger.Strides()
	for _, occupied := range []bool{false, true} {
		if placement, found := v.stored.Ledger.Find(ledger.Search{Ask: ask.AsOf(now), Occupied: occupied}); found {
			if link, outage := v.stored.Ledger.FirstOutage(placement); link != "" && v.stored.Ledger.Strides() == before {
				return admission.Warnings{ledger.DescribeOutage(link, outage, now) + "; the reservation cannot avoid it, and will be suspended meanwhile"}
			}
			break
		}
	}
	return nil
}
