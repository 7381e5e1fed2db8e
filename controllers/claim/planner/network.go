package planner

import (
	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// horizon is how far ahead a search looks. It is the longest duration that the API allows, twice.
const horizon ledger.Instant = 2 * 87600 * 3600

// network is what is stored of the links, the quotas and the grants. The planner only forecasts from it: the
// engine decides each reservation, so a view that is out of date costs a refusal. At worst, an edit of a run's
// first reservation competes for capacity that was free a moment ago, as the same edit by a tenant would.
type network struct {
	*inventory.Inventory
	// limits has the Links and the quotas and no grants, so it refuses only what could never fit.
	limits *inventory.Inventory
	// guaranteed is the load that even a guarantee cannot displace.
	guaranteed ledger.Loads
}

func (n *network) add(r *v1alpha1.PathReservation) {
	n.remove(r)
	n.SetReservation(r)
	if h, held := n.Held(r); held && h.Guaranteed {
		n.guaranteed.Hold(h.Grants[0])
	}
}

func (n *network) remove(r *v1alpha1.PathReservation) {
	if h, held := n.Held(r); held && h.Guaranteed {
		n.guaranteed.Release(h.Grants[0])
	}
	n.RemoveReservation(r)
}

// without takes a booking's grant out until the function that it returns is called.
func (n *network) without(b booking) (restore func()) {
	n.remove(b.PathReservation)
	return func() { n.add(b.PathReservation) }
}

// expect holds what a request that is not yet decided should get, until the function that it returns is called.
func (n *network) expect(h quota.Holding) (release func()) {
	grants := h.Grants
	h.Grants = nil
	for _, g := range grants {
		if n.Ledger.Hold(g) {
			if h.Grants = append(h.Grants, g); h.Guaranteed {
				n.guaranteed.Hold(g)
			}
		}
	}
	n.Book.Hold(h)
	return func() {
		n.Book.Release(h)
		for _, g := range h.Grants {
			if n.Ledger.Release(g); h.Guaranteed {
				n.guaranteed.Release(g)
			}
		}
	}
}

// search looks for capacity that one ask can have without competing. Each method sets the bandwidth and the times.
type search struct {
	*network
	tenant quota.Tenant
	ask    ledger.Ask
	now    ledger.Instant
}

// find returns a placement that is within the quota and clear of outages. Only a guarantee may take what others hold.
func (s search) find(bandwidth ledger.Bandwidth, w ledger.Window, length ledger.Seconds) (ledger.Grant, bool) {
	ask := s.ask
	ask.Bandwidth, ask.Window, ask.Length = bandwidth, w, length
	if s.Book.CheckTerms(s.tenant, ask, s.now) != nil {
		return ledger.Grant{}, false
	}
	query, strides := s.Book.Search(s.tenant, ask, ledger.Grant{}, s.now), s.Ledger.Strides()
	if query.Clear = true; ask.Guaranteed && !ask.FreeOnly {
		query.Occupied, query.Permit = true, query.Permit.And(func(link *ledger.Link, w ledger.Window) ledger.Instant {
			return s.guaranteed.Skip(link.Name, w, link.Capacity-bandwidth)
		})
	}
	g, found := s.Ledger.Find(query)
	return g, found && s.Ledger.Strides() == strides // a stride may be months long
}

// earliest returns the first slot of some length within a window.
func (s search) earliest(bandwidth ledger.Bandwidth, w ledger.Window, length ledger.Seconds) (ledger.Grant, bool) {
	if w.End = min(w.End, s.now+horizon); length <= 0 || w.Length() < length {
		return ledger.Grant{}, false
	}
	return s.find(bandwidth, w, length)
}

// widen raises the bandwidth of a placement as far as it can, up to some limit.
func (s search) widen(g ledger.Grant, most ledger.Bandwidth) ledger.Grant {
	return furthest(g, g.Bandwidth, most, func(b ledger.Bandwidth) (ledger.Grant, bool) { return s.find(b, g.Window, 0) })
}

// lengthen gives a placement the latest end that it can have, up to some limit. The limit may be before its present end.
func (s search) lengthen(g ledger.Grant, limit ledger.Instant) ledger.Grant {
	until := func(end ledger.Instant) (ledger.Grant, bool) {
		return s.find(g.Bandwidth, ledger.Window{Start: g.Window.Start, End: end}, 0)
	}
	if whole, ok := until(limit); ok {
		return whole
	}
	return furthest(g, g.Window.End, min(limit, s.now+horizon), until)
}

// furthest returns the placement for the highest value, up to most, that has one. It is given that of the least.
func furthest[Value ~int64](best ledger.Grant, least, most Value, try func(Value) (ledger.Grant, bool)) ledger.Grant {
	for next := most; least < most; next = least + (most-least+1)/2 {
		if g, ok := try(next); ok {
			best, least = g, next
		} else {
			most = next - 1
		}
	}
	return best
}

// whyNone says why there is no slot of some bandwidth and length. Its words do not change with the load,
// or each decision would cost a write for every run that waits.
func (s search) whyNone(bandwidth ledger.Bandwidth, length ledger.Seconds) ledger.Obstacle {
	ask := s.ask
	ask.Bandwidth, ask.Window, ask.Length = bandwidth, ledger.Window{Start: s.now, End: s.now + horizon}, length
	if excess := s.Book.CheckAsk(s.tenant, ask, s.now); excess != nil {
		return overQuota(excess)
	}
	if _, found := s.Ledger.Find(ledger.Search{Ask: ask, Occupied: true, Clear: true}); !found {
		return ledger.Obstacle{Reason: ledger.LinkOutage, Message: "its links are down until further notice"}
	}
	return ledger.Obstacle{Reason: ledger.InsufficientCapacity, Message: bandwidth.String() + " is not free now or at any known time, so another reservation must end or shrink first"}
}

func overQuota(excess *quota.Excess) ledger.Obstacle {
	return ledger.Obstacle{Reason: ledger.QuotaExceeded, Message: "it would exceed " + string(excess.Limit) + " in the namespace's quota"}
}

// askOf returns what a claim's runs ask for, with no window. Its Length is the claim's duration.
func askOf(spec *v1alpha1.BandwidthClaimSpec) ledger.Ask {
	return convert.Ask(new(reservationSpec(spec)))
}

func reservationSpec(spec *v1alpha1.BandwidthClaimSpec) v1alpha1.PathReservationSpec {
	return v1alpha1.PathReservationSpec{
		Path: spec.Path, From: spec.From, To: spec.To, LinkSelector: spec.LinkSelector, Bidirectional: spec.Bidirectional,
		Bandwidth: spec.Bandwidth, Cost: spec.Cost, PreemptionPolicy: spec.PreemptionPolicy, Guaranteed: spec.Guaranteed, Duration: spec.Duration,
	}
}
