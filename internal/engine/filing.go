package engine

import "wayleave.dev/wayleave/internal/ledger"

// enter returns an undecided booking, which the paper's run has been fed, for a request that was
// made at some time.
func (e *Engine) enter(r Request, t terms, at ledger.Instant) *booking {
	b, known := e.bookings[r.ID]
	if !known {
		e.arrivals++
		b = newBooking(r)
		e.bookings[b.id], b.seniority = b, e.arrivals
	}
	b.displaced = r.Displaced
	b.note(r)
	e.rewrite(b, t)
	e.feed(b)
	if !known && at <= e.now {
		e.observe(b, at)
	}
	return b
}

// rewrite leaves a booking undecided and on other terms, and does not tell the paper's run.
func (e *Engine) rewrite(b *booking, to terms) {
	e.unfile(b)
	if b.fed && !b.rewritten && !to.same(&b.terms, e.now) {
		e.fedAs[b], b.rewritten = b.terms, true
	}
	b.terms, b.ahead = to, to.Window.Start > e.now
	if was := e.fedAs[b]; b.rewritten && was.same(&to, e.now) {
		delete(e.fedAs, b)
		b.rewritten = false
	}
}

// feed gives the paper's run a booking's terms, unless those are what it has. So a decision
// that is undone and made again is one arrival there.
func (e *Engine) feed(b *booking) {
	if b.fed && !b.rewritten {
		return
	}
	e.unfeed(b)
	e.marks.arrive(b)
}

func (e *Engine) unfeed(b *booking) {
	e.marks.depart(b)
	delete(e.fedAs, b)
	b.rewritten = false
}

// file moves a booking to another list, to be looked at again at the deadline.
func (e *Engine) file(b *booking, to state, deadline ledger.Instant) {
	if b.state != undecided {
		for _, l := range b.links {
			l.bookings[b.state].Remove(b)
		}
	}
	e.list(b, to, deadline)
}

// list is file, except that it leaves the booking in the lists that it was in.
func (e *Engine) list(b *booking, to state, deadline ledger.Instant) {
	from := b.state
	if b.state = to; to != undecided {
		for _, l := range b.links {
			l.bookings[to].Add(b)
		}
	}
	e.account(b, from)
	e.countAgainstQuota(b, from)
	e.trackShortened(b)
	if to == held {
		e.watch(b)
	} else if from == held {
		e.relocations.lastTries.Cancel(b)
	}
	if deadline == ledger.Forever {
		e.deadlines.Cancel(b)
	} else {
		e.deadlines.Set(b, deadline)
	}
}

// admit grants an undecided booking, which must fit.
func (e *Engine) admit(b *booking) *ledger.Grant {
	grant := b.grant()
	e.ledger.Hold(grant)
	e.file(b, held, b.Window.End)
	return &grant
}

func (e *Engine) reject(b *booking) {
	e.release(b)
	to, deadline := e.afterRejection(b)
	e.file(b, to, deadline)
}

// afterRejection returns where a booking that is rejected now is to be filed, and until when.
func (e *Engine) afterRejection(b *booking) (state, ledger.Instant) {
	if e.hear(b.id, b.tenant, b.Cost, e.now) {
		return rejected, e.rememberedUntil(b.Window, e.now)
	}
	return leaving, e.now
}

// many is how many holders are worth taking off their links together.
const many = 256

// rejectHolders is reject, for what may be thousands at once.
func (e *Engine) rejectHolders(holders []*booking) { e.fileHolders(holders, e.afterRejection) }

// forgetHolders is forget, for what may be thousands at once. Lapse then does most of the work.
func (e *Engine) forgetHolders(holders []*booking) {
	if len(holders) >= many {
		e.fileHolders(holders, func(*booking) (state, ledger.Instant) { return leaving, e.now })
		return
	}
	for _, b := range holders {
		e.forget(b)
	}
}

func (e *Engine) fileHolders(holders []*booking, where func(*booking) (state, ledger.Instant)) {
	links := map[*link]bool{}
	for _, b := range holders {
		to, deadline := where(b)
		if e.release(b); len(holders) < many {
			e.file(b, to, deadline)
			continue
		}
		e.list(b, to, deadline)
		for _, l := range b.links {
			links[l] = true
		}
	}
	for l := range links {
		l.bookings[held].RemoveFunc(func(b *booking) bool { return b.state != held })
	}
}

func (e *Engine) fade(b *booking) { e.file(b, faded, b.Window.End) }

// unfile takes a booking out of the ledger and of its links' lists.
func (e *Engine) unfile(b *booking) {
	if b.state != undecided {
		e.release(b)
		e.file(b, undecided, ledger.Forever)
	}
}

// forget discards a booking.
func (e *Engine) forget(b *booking) {
	e.unfile(b)
	e.unfeed(b)
	delete(e.bookings, b.id)
}

func (e *Engine) release(b *booking) {
	if b.state == held {
		e.ledger.Release(b.grant())
		e.relocations.hope()
		e.noteFreed(b.links...)
	}
}

// without runs f while any grant that a booking has is out of the ledger, so that the booking
// does not compete with itself.
func (e *Engine) without(b *booking, f func()) {
	if b.state == held {
		defer e.ledger.Suspend(b.grant())()
	}
	f()
}

// vacated is without, and takes the grant out of its tenant's quota too.
func (e *Engine) vacated(b *booking, f func()) {
	if b.state == held {
		e.quotas.Release(b.holding())
		defer e.quotas.Hold(b.holding())
	}
	e.without(b, f)
}
