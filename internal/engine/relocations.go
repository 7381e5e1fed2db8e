package engine

import (
	"math"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

const (
	// retryLooks is how many looks a second may go, on average, to trying again for those of one tenant
	// who found no better place. That is about a hundredth of a processor.
	retryLooks = 1 << 15
	// roundLooks is how many looks for slots one tenant's holders take before those of the others have their turn.
	roundLooks = 1 << 20
)

// relocations holds the mobile holders that are misplaced: in the way of an outage, or on a link that
// their selector no longer picks. It may also hold some that no longer are.
type relocations struct {
	// round is those to try next. Spent counts each tenant's looks in it.
	round, nextRound agenda.Agenda[*booking, rank]
	spent            map[quota.Tenant]int

	stuck map[quota.Tenant]*stuck
	// Each of stuck is in hopeless until some room comes free, and then in retries.
	hopeless []*stuck
	retries  agenda.Agenda[*stuck, ledger.Instant]
}

// stuck is those of a tenant's holders who found no better place.
type stuck struct {
	tenant  quota.Tenant
	holders agenda.Agenda[*booking, rank]
	// They wait from since, for longer the more looks they have taken.
	since   ledger.Instant
	looks   int
	hopeful bool
}

func newRelocations() relocations {
	return relocations{spent: map[quota.Tenant]int{}, stuck: map[quota.Tenant]*stuck{}}
}

func (s *stuck) retryAt() ledger.Instant { return s.since + 1 + ledger.Instant(s.looks/retryLooks) }

func (v *relocations) stick(b *booking, looks int, now ledger.Instant) {
	s := v.stuck[b.tenant]
	if s == nil {
		s = &stuck{tenant: b.tenant, since: now}
		v.stuck[b.tenant], v.hopeless = s, append(v.hopeless, s)
	}
	s.holders.Set(b, rankOf(b))
	if s.looks += looks; s.hopeful {
		v.retries.Set(s, s.retryAt())
	}
}

// hope takes note that some room has come free.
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

// next returns the dearest holder whose tenant has looks left in the round. It returns nil for one that
// must wait, and false if there is nobody.
func (v *relocations) next() (*booking, bool) {
	if v.round.Len() == 0 {
		v.round, v.nextRound = v.nextRound, v.round
		clear(v.spent)
	}
	for b := range v.round.Due(math.MaxInt64) {
		if v.spent[b.tenant] >= roundLooks {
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

// rank orders holders as dearerFirst does.
type rank int64

func rankOf(b *booking) rank {
	cost := b.Cost
	if b.guaranteed {
		cost = ledger.MaxCost + 1
	}
	return rank(uint32(b.seniority)) - rank(cost)<<32
}
