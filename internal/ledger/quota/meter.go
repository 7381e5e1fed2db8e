package quota

import (
	"fmt"
	"strings"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/ledger"
)

// Meter names a sum of recent costs, which totalCost limits by itself. A cost stays in it for its
// time, whatever becomes of the reservations concerned.
type Meter uint8

const (
	// Displaced is the cost of other tenants' reservations that the tenant has preempted.
	Displaced Meter = iota
	// Rejected is the cost of its own rejected demand that counts towards prices and marks.
	Rejected
	meters
)

// Key identifies the reservation that a charge is for.
type Key string

type meter struct {
	total   ledger.Cost
	charges map[Key]ledger.Cost
	ends    agenda.Agenda[Key, ledger.Instant]
}

func (m *meter) remove(key Key) {
	m.total -= m.charges[key]
	delete(m.charges, key)
	m.ends.Cancel(key)
}

func (m *meter) read(now ledger.Instant) ledger.Cost {
	for key := range m.ends.Due(now) {
		m.remove(key)
	}
	return m.total
}

// Charge puts a cost on a tenant's meter up to some time, in place of any for the same reservation.
func (b *Book) Charge(tenant Tenant, on Meter, key Key, cost ledger.Cost, until ledger.Instant) {
	a := b.accounts[tenant]
	if a == nil {
		return
	}
	m := &a.meters[on]
	if m.remove(key); m.charges == nil {
		m.charges = map[Key]ledger.Cost{}
	}
	m.total, m.charges[key] = m.total+cost, cost
	m.ends.Set(key, until)
}

// Refund undoes Charge.
func (b *Book) Refund(tenant Tenant, on Meter, key Key) {
	if a := b.accounts[tenant]; a != nil {
		a.meters[on].remove(key)
	}
}

// Charged returns what is on a tenant's meter for one reservation.
func (b *Book) Charged(tenant Tenant, on Meter, key Key, now ledger.Instant) ledger.Cost {
	a := b.accounts[tenant]
	if a == nil {
		return 0
	}
	a.meters[on].read(now)
	return a.meters[on].charges[key]
}

// Read returns what is on a tenant's meter, and when that next falls.
func (b *Book) Read(tenant Tenant, on Meter, now ledger.Instant) (total ledger.Cost, fallsAt ledger.Instant) {
	if a := b.accounts[tenant]; a != nil {
		total = a.meters[on].read(now)
		if at, ok := a.meters[on].ends.Next(); ok {
			return total, at
		}
	}
	return total, ledger.Forever
}

// Left returns how much more a tenant's meter may take.
func (b *Book) Left(tenant Tenant, on Meter, now ledger.Instant) ledger.Cost {
	a := b.accounts[tenant]
	if a == nil {
		return Unset
	}
	return max(0, a.totalCost.most-a.meters[on].read(now))
}

// Overspent describes the limit that displacing some more would pass. Memory is how long a charge lasts.
func (b *Book) Overspent(tenant Tenant, more ledger.Cost, memory ledger.Seconds, now ledger.Instant) *Excess {
	a := b.accounts[tenant]
	return &Excess{DisplacedCost, fmt.Sprintf("quota %s sets totalCost to %d, the namespace has displaced %d from others in the last %s, and this would displace %d more",
		a.totalCost.quota, a.totalCost.most, a.meters[Displaced].read(now), memory, more)}
}

// BlamesDisplacement reports whether a message has that of Overspent in it.
func BlamesDisplacement(message string) bool {
	return strings.Contains(message, "the namespace has displaced")
}
