package quota

import (
	"cmp"
	"fmt"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// CheckPlacement returns the limit that keeps a new ask, which is as of now, out of every placement that is wide
// enough, or nil.
func (b *Book) CheckPlacement(tenant Tenant, ask ledger.Ask, now ledger.Instant) *Excess {
	if !ask.LeavesChoice() {
		return b.CheckRequest(tenant, ask, ledger.Grant{Path: ask.Path, Bandwidth: ask.Bandwidth, Window: ask.Window})
	}
	search := b.Search(tenant, ask, ledger.Grant{}, now)
	if search.Occupied = true; search.Permit == nil {
		return nil
	}
	if _, found := b.network.Find(search); found {
		return nil
	}
	wide, found := b.network.Find(ledger.Search{Ask: ask, Occupied: true})
	if !found {
		return nil
	}
	excess := b.CheckRequest(tenant, ask, wide)
	switch {
	case excess == nil:
		return cmp.Or(b.CheckWindow(tenant, wide.Window, now), NoSlotFound())
	case ask.Flexible():
		return &Excess{excess.Limit, fmt.Sprintf("no slot of %s %s is within the quota; in the first, %s", ask.Length, ask.Window, excess.Message)}
	case ask.Routed():
		return &Excess{excess.Limit, fmt.Sprintf("no route from %s to %s is within the quota; on the shortest, %s", ask.From, ask.To, excess.Message)}
	}
	return excess
}

// NoSlotFound is for a search that has run out of steps among the slots that a quota rules out.
func NoSlotFound() *Excess {
	return &Excess{Bandwidth, "its range is so broken up that no slot within the namespace's limits could be found; narrow it"}
}

// Search returns one for the placements that a tenant may have for an ask, which is as of now.
//
// An ask with a definite window may be in place of a grant that the book has. That may stay where it is, even
// over a limit that was lowered since. A flexible one needs its grant taken out of the book.
func (b *Book) Search(tenant Tenant, ask ledger.Ask, has ledger.Grant, now ledger.Instant) ledger.Search {
	a, search := b.accounts[tenant], ledger.Search{Ask: ask}
	closed := b.closed(tenant, a) != nil
	switch {
	case a == nil && !ask.Guaranteed && !closed:
	case !ask.Flexible():
		search.Permit = a.permitInPlaceOf(has, &ask, closed)
	case closed || a == nil || ask.Length > a.maxDuration.most:
		search.Permit = func(*ledger.Link, ledger.Window) ledger.Instant { return ledger.Forever }
	default:
		search.Permit = a.permitSlots(&ask, now)
	}
	return search
}

// permitInPlaceOf may be called on a nil account.
func (a *account) permitInPlaceOf(has ledger.Grant, ask *ledger.Ask, closed bool) ledger.Permit {
	bandwidth := ask.Bandwidth
	return func(link *ledger.Link, w ledger.Window) ledger.Instant {
		more := []ledger.Grant{{Bandwidth: bandwidth, Window: w}}
		if slices.Contains(has.Path, link.Name) {
			more = ledger.Grant{Path: []ledger.LinkName{link.Name}, Bandwidth: bandwidth, Window: w}.Beyond(has)
		}
		for _, part := range more {
			if closed || a.lacks(link, ask, part.Bandwidth, part.Window).limit != "" {
				return ledger.Forever
			}
		}
		return w.Start
	}
}

func (a *account) permitSlots(ask *ledger.Ask, now ledger.Instant) ledger.Permit {
	guaranteed, bandwidth := ask.Guaranteed, ask.Bandwidth
	return func(link *ledger.Link, w ledger.Window) ledger.Instant {
		all, share := allowance(a.quotas, link.Labels)
		if bandwidth > all.most || guaranteed && bandwidth > share.most || ledger.Seconds(w.Start-now) > a.maxAdvance.most {
			return ledger.Forever
		}
		next := a.firm(ask).Skip(link.Name, w, all.most-bandwidth)
		if guaranteed {
			next = max(next, a.guaranteed.Skip(link.Name, w, share.most-bandwidth))
		}
		return next
	}
}
