// Package impact forecasts what new outages would do to the holders of some links. The webhook and the
// plugin both ask it. It goes by the engine's rules but has none of its prices, so where routes
// compete for capacity the controller may move a few more or a few fewer.
package impact

import (
	"cmp"
	"context"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/load"
)

// Effect is what becomes of one holder.
type Effect struct {
	Reservation *v1alpha1.PathReservation
	// Moved is where it goes, or nil if it stays.
	Moved *ledger.Grant
	// Suspended is set if it is still in the way, whether or not it has moved.
	Suspended bool
}

// Of returns, oldest first, the holders who would lose time that they do not lose already, if some links had
// other outages. If the context ends first it returns false, and those whom it has not come to count as suspended.
func Of(ctx context.Context, stored inventory.Objects, now ledger.Instant, outages map[ledger.LinkName]ledger.Outages) (effects []Effect, complete bool) {
	holders := stored.Reservations
	stored.Reservations = nil
	e := load.Engine(stored, engine.Config{Policy: engine.FirstCome}, now)
	before := map[ledger.LinkName]ledger.Outages{}
	for name, after := range outages {
		if link := e.Ledger().Link(name); link != nil {
			spec := link.LinkSpec
			before[name], spec.Outages = spec.Outages, after
			e.SetLink(spec)
		}
	}
	both := map[ledger.LinkName]ledger.Outages{}
	for name, old := range before {
		both[name] = ledger.MergeOutages(slices.Concat(old, outages[name]))
	}
	hit := func(g ledger.Grant) bool {
		w := g.Window.From(now)
		return slices.ContainsFunc(g.Path, func(name ledger.LinkName) bool { return both[name].Lost(w) > before[name].Lost(w) })
	}

	var bystanders []quota.Holding
	mobile := false
	for _, r := range holders {
		if h, held := convert.Held(r); held && hit(h.Grants[0]) {
			effects, mobile = append(effects, Effect{Reservation: r, Suspended: true}), mobile || convert.Ask(&r.Spec).LeavesChoice()
		} else if held {
			bystanders = append(bystanders, h)
		}
	}
	slices.SortFunc(effects, func(a, b Effect) int {
		x, y := a.Reservation, b.Reservation
		return cmp.Or(x.CreationTimestamp.Compare(y.CreationTimestamp.Time), cmp.Compare(x.Namespace, y.Namespace), cmp.Compare(x.Name, y.Name))
	})
	if !mobile {
		return effects, true
	}

	e.Pin("", bystanders...)
	byID := make(map[engine.ID]*Effect, len(effects))
	for i := 0; i < len(effects) && ctx.Err() == nil; i++ {
		byID[engine.ID(effects[i].Reservation.UID)] = &effects[i]
		_ = load.Reservation(e, effects[i].Reservation) // a malformed grant holds nothing
	}
	for ctx.Err() == nil {
		decisions, more := e.Relocate()
		for _, moved := range decisions {
			if moved.Grant != nil {
				byID[moved.ID].Moved, byID[moved.ID].Suspended = moved.Grant, hit(*moved.Grant)
			}
		}
		if !more {
			return effects, true
		}
	}
	return effects, false
}

// Count returns how many are moved clear, and how many suspended.
func Count(effects []Effect) (moved, suspended int) {
	for _, effect := range effects {
		if effect.Suspended {
			suspended++
		}
	}
	return len(effects) - suspended, suspended
}
