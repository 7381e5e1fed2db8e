package allocation

import (
	"slices"
	"time"

	"wayleave.dev/wayleave/internal/ledger"
)

// takeover works out, from the rates that nodes have in force, how much of a line an earlier leader
// may have given to the nodes that are yet to be heard from.
type takeover struct {
	began time.Time
	// claimed adds up the shares that nodes had when they were first heard from.
	claimed ledger.Bandwidth
	// spares holds, in order, what each node that had rates showed to be given to nobody.
	spares []ledger.Bandwidth
}

func (t *takeover) over(now time.Time) bool { return now.Sub(t.began) >= Lapse }

// inherit takes the rates in a node's first report, and returns the share that it may keep for now.
func (t *takeover) inherit(now time.Time, rates Rates, floor, lineRate ledger.Bandwidth) ledger.Bandwidth {
	if t.over(now) {
		return floor
	}
	total := clamp(rates.Total, lineRate)
	spare := clamp(rates.Spare, total)
	if rates.Number != 0 {
		at, _ := slices.BinarySearch(t.spares, spare)
		t.spares = slices.Insert(t.spares, at, spare)
	}
	share := max(total-spare, floor)
	t.claimed += share
	return share
}

// awaitingReports reports whether it is too early to tell if any node has rates.
func (t *takeover) awaitingReports(now time.Time) bool {
	return len(t.spares) == 0 && now.Sub(t.began) < Silence
}

// unaccounted returns the part of a line that the nodes yet to be heard from may hold.
func (t *takeover) unaccounted(now time.Time, line ledger.Bandwidth) ledger.Bandwidth {
	if len(t.spares) == 0 || t.over(now) {
		return 0
	}
	return line - t.claimed - t.spares[(len(t.spares)-1)/2] // the median, which no one node can sway
}

func clamp(b, most ledger.Bandwidth) ledger.Bandwidth { return min(max(b, 0), most) }
