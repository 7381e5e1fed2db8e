package forecast

import (
	"cmp"
	"sort"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

func (s *Snapshot) limits() map[quota.Tenant][]quota.Quota {
	objects := make([]*v1alpha1.ReservationQuota, len(s.Quotas))
	for i := range s.Quotas {
		objects[i] = &s.Quotas[i]
	}
	return convert.Quotas(objects...)
}

// quotaBook returns the tenants' limits and use.
func (s *Snapshot) quotaBook() *quota.Book {
	if s.book == nil {
		s.book = quota.NewBook(s.Ledger(), false)
		s.book.Set(s.limits(), func(yield func(quota.Holding) bool) {
			for i := range s.Reservations {
				r := &s.Reservations[i]
				if grant, ok := convert.Grant(&r.Status); ok && !grant.Window.Empty() && grant.Bandwidth > 0 && !yield(quota.Holding{
					Tenant: quota.Tenant(r.Namespace), Guaranteed: convert.Guaranteed(r), Room: []ledger.Grant{grant},
					Cost: ledger.Cost(r.Status.Grant.Cost), Until: grant.Window.End,
				}) {
					return
				}
			}
		})
	}
	return s.book
}

// Excess returns the limit that keeps an ask out, whoever else might give way, or nil.
func (s *Snapshot) Excess(ask ledger.Ask) *quota.Excess {
	ask.Window.Start = cmp.Or(s.opened, max(ask.Window.Start, s.Now))
	if ask.Cost <= s.heldCost { // it may keep that, even under a quota that was lowered
		ask.Cost = 0
	}
	if ask.Window.From(s.Now).Empty() {
		return nil
	}
	return s.quotaBook().CheckAsk(s.Tenant, ask, s.Now)
}

// HighestCost returns the most that the quotas let one more reservation cost, which may be zero.
func (s *Snapshot) HighestCost() ledger.Cost {
	return ledger.Cost(sort.Search(int(ledger.MaxCost), func(less int) bool {
		return s.quotaBook().CheckCost(s.Tenant, ledger.Cost(less+1), s.Now) != nil
	}))
}

// chargeForDeleted counts the tenant's victims that no longer exist, which only its quotas' statuses show.
func (s *Snapshot) chargeForDeleted(e *engine.Engine) {
	var reported ledger.Cost
	for i := range s.Quotas {
		if q := &s.Quotas[i]; quota.Tenant(q.Namespace) == s.Tenant {
			reported = max(reported, ledger.Cost(q.Status.DisplacedCost))
		}
	}
	known, _ := e.Quotas().Read(s.Tenant, quota.Displaced, s.Now)
	e.Charge(s.Tenant, "deleted", reported-known, s.Now)
}
