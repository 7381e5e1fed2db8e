package engine

import (
	"math"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// retrySteps is how many steps a second may go, on average, to trying again for those of one tenant
	// who found no better placement. That is about a hundredth of a processor.
	retrySteps = 1 << 15
	// roundSteps is how many steps one tenant's holders take before those of the others have their turn.
	roundSteps = 1 << 20
	// lastTryLead is how many seconds are left for writing a move that is found at the last try.
	lastTryLead = 10
)

// relocations holds the mobile holders that are misplaced: in the way of an outage, or on a link that
// their selector no longer picks. It may also hold some that no longer are.
type relocations struct {
	// round is those to try next. Spent counts each tenant's steps in it.
	round, nextRound agenda.Agenda[*booking, rank]
	spent            map[quota.Tenant]int

	stuck map[quota.Tenant]*stuck
	// Each of stuck is in hopeless until some capacity comes free, and then in retries.
	hopeless []*stuck
	retries  agenda.Agenda[*stuck, ledger.Instant]
	// lastTries says when a holder is tried again because it will soon be too late to move it.
	lastTries agenda.Agenda[*booking, ledger.Instant]
}

// stuck is those of a tenant's holders who found no better placement.
type stuck struct {
	tenant  quota.Tenant
	holders agenda.Agenda[*booking, rank]
	// They wait from since, for longer the more steps they have taken.
	since   ledger.Instant
	steps   int
	hopeful bool
}

func newRelocations() relocations {
	return relocations{spent: map[quota.Tenant]int{}, stuck: map[quota.Tenant]*stuck{}}
}

func (s *stuck) retryAt() ledger.Instant { return s.since + 1 + ledger.Instant(s.steps/retrySteps) }

func (v *relocations) stick(b *booking, steps int, now ledger.Instant) {
	s := v.stuck[b.tenant]
	if s == nil {
		s = &stuck{tenant: b.tenant, since: now}
		v.stuck[b.tenant], v.hopeless = s, append(v.hopeless, s)
	}
	s.holders.Set(b, rankOf(b))
	if s.steps += steps; s.hopeful {
		v.retries.Set(s, s.retryAt())
	}
}

// hope takes note that some capacity has come free.
func (v *relocations) hope() {
	for _, s := range v.hopeless {
		s.hopeful = true
		v.retries.Set(s, s.retryAt())
	}
	v.hopeless = nil
}

// retryAll has all the stuck tried again, with no wait.
func (v *relocations) retryAll() {
	v.hope()
	v.retry(ledger.Forever)
}

func (v *relocations) retry(now ledger.Instant) {
	for s := range v.retries.Due(now) {
		delete(v.stuck, s.tenant)
		for b := range s.holders.Due(math.MaxInt64) {
			v.round.Set(b, rankOf(b))
		}
	}
}

// next returns the highest-cost holder whose tenant has steps left in the round. It returns nil for one that
// must wait, and false if there is nobody.
func (v *relocations) next() (*booking, bool) {
	if v.round.Len() == 0 {
		v.round, v.nextRound = v.nextRound, v.round
		clear(v.spent)
	}
	for b := range v.round.Due(math.MaxInt64) {
		if v.spent[b.tenant] >= roundSteps {
			v.nextRound.Set(b, rankOf(b))
			return nil, true
		}
		if s := v.stuck[b.tenant]; s != nil {
			s.holders.Cancel(b)
		}
		return b, true
	}
	return nil, false
}

// rank orders holders as costlierFirst does.
type rank int64

func rankOf(b *booking) rank {
	cost := b.Cost
	if b.guaranteed {
		cost = ledger.MaxCost + 1
	}
	return rank(uint32(b.seniority)) - rank(cost)<<32
}
