package market

import (
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// handful is how many events it takes to tell a habit from chance.
const handful = few / 2

// recurrence is when something last happened, and how often it does. The zero value says never.
type recurrence struct {
	seen bool
	last ledger.Instant
	// gaps holds the seconds between the latest events, newest first.
	gaps [handful]uint32
	// usualGap is their median, so that a stray event long ago does not make a rush look regular.
	usualGap ledger.Instant
}

func (r *recurrence) add(at ledger.Instant) {
	if !r.seen {
		r.seen, r.last = true, at
		return
	}
	copy(r.gaps[1:], r.gaps[:])
	r.gaps[0], r.last = uint32(min(max(0, at-r.last), math.MaxUint32)), max(r.last, at)
	sorted := r.gaps
	slices.Sort(sorted[:])
	r.usualGap = ledger.Instant(sorted[handful/2])
}
