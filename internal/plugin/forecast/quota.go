package forecast

import (
	"sort"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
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
				if h, held := convert.Held(&s.Reservations[i]); held && !yield(h) {
					return
				}
			}
		})
	}
	return s.book
}

// Excess returns the limit that keeps an ask out, whoever else might give way, or nil.
func (s *Snapshot) Excess(ask ledger.Ask) *quota.Excess {
	if ask.Window.Start == 0 || ask.Window.Start != s.opened {
		ask = ask.AsOf(s.Now)
	}
	if ask.Cost <= s.heldCost { // it may keep that, even under a quota that was lowered
		ask.Cost = 0
	}
	if ledger.CheckDeadline(ask, s.Now) != nil {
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

// displacedCost returns what the tenant has displaced lately. Only its quotas' statuses show that: a
// victim does not name the namespace of its preemptor, and may have been deleted.
func (s *Snapshot) displacedCost() (cost ledger.Cost) {
	for i := range s.Quotas {
		if q := &s.Quotas[i]; quota.Tenant(q.Namespace) == s.Tenant {
			cost = max(cost, ledger.Cost(q.Status.DisplacedCost))
		}
	}
	return cost
}
