package decider

import (
	"wayleave.dev/wayleave/controllers/linkstatus"
	"wayleave.dev/wayleave/internal/ledger"
)

// publishUsage puts the links that have changed on the board.
func (d *decider) publishUsage() {
	now := d.now()
	for name := range d.record.takeTouched().Insert(d.engine.Repriced()...) {
		object := d.links[name]
		if object == nil {
			d.board.Remove(name)
			continue
		}
		link := d.record.Link(name)
		d.board.Set(name, linkstatus.Usage{
			UID: object.UID, Generation: object.Generation, Capacity: link.Capacity,
			Reserved: link.ReservedAt(now), Peak: link.Peak(ledger.Window{Start: now, End: ledger.Forever}),
			Holders: link.Holders(), Price: d.engine.Price(name), RejectedCost: d.record.rejectedCost[name],
		})
	}
}
