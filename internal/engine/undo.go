package engine

import (
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Standing is where a reservation stood before a verdict.
type Standing struct {
	// booking is nil if the verdict left no trace in the engine.
	booking *booking
	// held is what it held. It has no links if that was nothing.
	held      terms
	displaced ledger.Cost
	misdated  bool
	// evidence is that of the links which it contested.
	evidence []evidence
	// chargedTo is the tenant whose quota its preemption counts against, if any.
	chargedTo quota.Tenant
	// reclaimed is the grant of the guarantee, if one of its own tenant has displaced it.
	reclaimed *ledger.Grant
}

// standing returns that of a holder.
func (b *booking) standing() Standing {
	return Standing{booking: b, held: b.terms, displaced: b.displaced, misdated: b.misdated}
}

// Grant returns what the reservation held, or false if that was nothing.
func (s Standing) Grant() (ledger.Grant, bool) { return s.held.grant(), s.held.links != nil }

// Cost returns the cost with which the reservation held its grant, or zero.
func (s Standing) Cost() ledger.Cost { return s.held.Cost }

// Undo takes back the last verdict on a reservation, which must not have been withdrawn or
// adopted since. The reservation keeps its seniority and its mark, and the credit and the
// quota that a rejection spent are returned. Its selection is no longer evidence of demand. The
// paper's run keeps the arrival, and is not fed it again.
//
// The capacity that a reservation gets back may have gone to others. Undo those too, or the next repair
// will choose among them.
func (e *Engine) Undo(before Standing) {
	b := before.booking
	if b == nil {
		return
	}
	e.marks.refund(b)
	e.quotas.Refund(b.tenant, quota.Rejected, quota.Key(b.id))
	if before.chargedTo != "" {
		e.quotas.Refund(before.chargedTo, quota.Displaced, quota.Key(b.id))
	}
	for _, was := range before.evidence {
		was.link.price.Unsee(was.seen)
	}
	grant, wasHeld := before.Grant()
	if !wasHeld {
		if e.bookings[b.id] == b { // else its window has passed, or its link has gone
			e.release(b)
			e.file(b, undone, ledger.Forever)
		}
		return
	}

	// Held first, so that the account of a link that has gone stays open in between.
	e.ledger.Hold(grant)
	before.held.links = e.suspect(grant.Path)
	moved := !slices.Equal(b.links, before.held.links) || b.Window.Start != before.held.Window.Start
	e.bookings[b.id], b.displaced, b.misdated = b, before.displaced, before.misdated
	e.rewrite(b, before.held)
	if moved || !b.fed {
		e.feed(b) // a move or an expiry took it out of the paper's run
	}
	e.file(b, held, b.Window.End)
	e.suspectPath(b)
	e.marks.keepFresh(b)
}
