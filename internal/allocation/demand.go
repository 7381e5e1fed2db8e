package allocation

import (
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// growth is how many times its rate a saturated class is taken to want.
	growth = 4
	// headroom is the part of its rate that any other class is given on top, so that it can speed up.
	headroom = 8
	// leastHeadroom is the part that it keeps while its grant's other nodes want the rest.
	leastHeadroom = 32
	// saturatedPercent is how much of its rate a class must use for a backlog to count. A bursty class
	// often has one, but with all its headroom it uses only 89%.
	saturatedPercent = 92
	// memory is how slowly an estimate falls while its class keeps sending. It carries TCP over the
	// time after a loss, when its queue is empty and it sends less than it could.
	memory = 1500 * time.Millisecond
)

// demand estimates what one class on one node would send if nothing held it back.
type demand struct {
	sent, wanted ledger.Bandwidth
	// allowed is the rate that it could count on at the last report.
	allowed ledger.Bandwidth
	// limited is set from when it uses all of that until it is no longer held back. It may then want any amount.
	limited bool
}

// next returns the estimate after a report. A class that is saturated wants at least start.
func (d demand) next(elapsed time.Duration, usage Usage, allowed, start ledger.Bandwidth) demand {
	// A report that closely follows another has seen few packets, so it counts for less.
	sent := d.sent + portion(usage.Sent-d.sent, elapsed, Round/2)
	limited := usage.HeldBack && (d.limited || allowed > 0 && sent*100 >= allowed*saturatedPercent)
	if usage.HeldBack && usage.Sent == 0 { // it is still paying for a packet that was large beside its rate
		return demand{sent, max(d.wanted, start), allowed, limited}
	}
	// The rate may have changed at any time since the last report.
	limit := min(d.wanted, d.allowed, allowed)
	if usage.HeldBack && sent*100 >= limit*saturatedPercent {
		return demand{sent, max(growth*sent, start), allowed, limited}
	}
	remembered := d.wanted - portion(d.wanted, elapsed, memory)
	return demand{sent, min(max(remembered, sent+sent/headroom), growth*sent), allowed, limited}
}

// needed returns what the class wants, with only the least headroom.
func (d demand) needed() ledger.Bandwidth {
	bare := d.wanted - d.wanted/(headroom+1)
	return bare + bare/leastHeadroom
}

// portion returns the part of a rate that elapsed is of whole, and at most all of it.
func portion(b ledger.Bandwidth, elapsed, whole time.Duration) ledger.Bandwidth {
	return b * ledger.Bandwidth(min(elapsed, whole).Milliseconds()) / ledger.Bandwidth(whole.Milliseconds())
}
