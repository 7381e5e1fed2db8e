package quota

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// CheckAsk returns the limit that a new ask would pass, wherever it went, or nil. Its window must start
// no earlier than the one that it would be granted.
func (b *Book) CheckAsk(tenant Tenant, ask ledger.Ask, now ledger.Instant) *Excess {
	if excess := b.CheckTerms(tenant, ask, now); excess != nil {
		return excess
	}
	if !ask.Flexible() {
		ask = ask.At(ask.Window.Start)
	}
	return b.CheckPlacement(tenant, ask.AsOf(now), now)
}

// CheckTerms is the part of CheckAsk that needs no link.
func (b *Book) CheckTerms(tenant Tenant, ask ledger.Ask, now ledger.Instant) *Excess {
	h := Holding{Tenant: tenant, Guaranteed: ask.Guaranteed, Cost: ask.Cost}
	return cmp.Or(b.CheckWindow(tenant, ask.At(ask.Window.Start).Window, now), b.Check(h, now))
}

// Check returns the limit on capacity or cost that a holding would pass, or nil.
func (b *Book) Check(h Holding, now ledger.Instant) *Excess {
	return cmp.Or(b.CheckCost(h.Tenant, h.cost(), now), b.CheckBandwidth(h.Tenant, h.Guaranteed, h.Grants...))
}

// Overdrawn reports whether a holding that the book has is where its tenant is over a limit.
func (b *Book) Overdrawn(h Holding, now ledger.Instant) bool {
	a := b.accounts[h.Tenant]
	return a != nil && (h.cost() > 0 && a.costs.At(now) > a.totalCost.most || slices.ContainsFunc(h.Grants, func(part ledger.Grant) bool {
		part.Bandwidth, part.Window = 0, part.Window.From(now)
		return !part.Window.Empty() && b.CheckBandwidth(h.Tenant, h.Guaranteed, part) != nil
	}))
}

// CheckWindow returns the limit that a window is too long or too far ahead for, or nil.
func (b *Book) CheckWindow(tenant Tenant, w ledger.Window, now ledger.Instant) *Excess {
	a := b.accounts[tenant]
	switch closed := b.closed(tenant, a); {
	case closed != nil || a == nil:
		return closed
	case a.maxDuration.most != Unset && w.End == ledger.Forever:
		return exceeded(MaxDuration, a.maxDuration, "and this has no endTime")
	case w.Length() > a.maxDuration.most:
		return exceeded(MaxDuration, a.maxDuration, "and this window lasts "+w.Length().String())
	case ledger.Seconds(w.Start-now) > a.maxAdvance.most:
		return exceeded(MaxAdvance, a.maxAdvance, "and this window opens in "+ledger.Seconds(w.Start-now).String())
	}
	return nil
}

// CheckCost returns the limit that some more cost would pass, or nil.
func (b *Book) CheckCost(tenant Tenant, more ledger.Cost, now ledger.Instant) *Excess {
	if more <= 0 {
		return nil
	}
	a := b.accounts[tenant]
	if closed := b.closed(tenant, a); closed != nil || a == nil {
		return closed
	}
	if more <= a.totalCost.most-a.costs.Ceiling() {
		return nil
	}
	if held := a.costs.At(now); more > a.totalCost.most-held {
		return exceeded(TotalCost, a.totalCost, shortOf(held, more))
	}
	return nil
}

// CheckBandwidth returns the limit that some more capacity would pass, or nil. It passes over links that do not exist.
func (b *Book) CheckBandwidth(tenant Tenant, guaranteed bool, grants ...ledger.Grant) *Excess {
	return b.CheckRequest(tenant, ledger.Ask{Guaranteed: guaranteed, FreeOnly: true}, grants...)
}

// CheckRequest is CheckBandwidth for an ask that may preempt. A guaranteed one need not fit beside its
// tenant's ordinary reservations, since they give way to it.
func (b *Book) CheckRequest(tenant Tenant, ask ledger.Ask, grants ...ledger.Grant) *Excess {
	a := b.accounts[tenant]
	if len(grants) == 0 || a == nil && !ask.Guaranteed && !b.required {
		return nil
	}
	if closed := b.closed(tenant, a); closed != nil {
		return closed
	}
	for _, part := range grants {
		for _, name := range part.Path {
			if link := b.network.Link(name); link != nil && link.Exists() {
				if short := a.lacks(link, &ask, part.Bandwidth, part.Window); short.limit != "" {
					return short.excess(tenant, name, part.Bandwidth)
				}
			}
		}
	}
	return nil
}

// closed says why a tenant, whose account may be nil, is to get nothing more.
func (b *Book) closed(tenant Tenant, a *account) *Excess {
	switch {
	case a != nil:
		return a.fault
	case b.required:
		return &Excess{Required, "namespace " + string(tenant) + " has no ReservationQuota, and this cluster requires one"}
	}
	return nil
}

// shortage is a limit on a link that leaves too little. It names none if there is enough.
type shortage struct {
	limit Limit
	bound bound[ledger.Bandwidth]
	held  ledger.Bandwidth
}

// lacks may be called on a nil account.
func (a *account) lacks(link *ledger.Link, ask *ledger.Ask, more ledger.Bandwidth, w ledger.Window) shortage {
	if a == nil {
		if ask.Guaranteed {
			return shortage{limit: Guaranteed}
		}
		return shortage{}
	}
	all, share := allowance(a.quotas, link.Labels)
	if ask.Guaranteed {
		if held := a.guaranteed.Peak(link.Name, w); more > share.most-held {
			return shortage{Guaranteed, share, held}
		}
	}
	if all.most != Unset {
		if held := a.firm(ask).Peak(link.Name, w); more > all.most-held {
			return shortage{Bandwidth, all, held}
		}
	}
	return shortage{}
}

// firm returns what an ask must fit beside, under the limit on bandwidth.
func (a *account) firm(ask *ledger.Ask) ledger.Loads {
	if ask.Guaranteed && !ask.FreeOnly {
		return a.guaranteed
	}
	return a.held
}

func (s shortage) excess(tenant Tenant, link ledger.LinkName, more ledger.Bandwidth) *Excess {
	if s.bound.quota == "" {
		return &Excess{Guaranteed, fmt.Sprintf("no quota of namespace %s guarantees anything on link %s", tenant, link)}
	}
	excess := exceeded(s.limit, s.bound, shortOf(s.held, more))
	excess.Message = "on link " + string(link) + ", " + excess.Message
	return excess
}

func exceeded[Amount ~int64](limit Limit, b bound[Amount], but string) *Excess {
	return &Excess{limit, fmt.Sprintf("quota %s sets %s to %v, %s", b.quota, limit, b.most, but)}
}

var namesQuota = regexp.MustCompile(`\bquota (\S+) sets (\w+) to `)

// NamedIn returns the quota and the limit that a message of an Excess names, if it names any.
func NamedIn(message string) (name string, limit Limit) {
	if match := namesQuota.FindStringSubmatch(message); match != nil {
		return match[1], Limit(match[2])
	}
	return "", ""
}

func shortOf[Amount ~int64](held, more Amount) string {
	if held == 0 {
		return fmt.Sprintf("and this needs %v", more)
	}
	return fmt.Sprintf("the namespace holds %v, and this needs %v more", held, more)
}
