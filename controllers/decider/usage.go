package decider

import (
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/internal/ledger"
)

// Usage is a snapshot of one link.
type Usage struct {
	Name ledger.LinkName
	// UID is empty if the link no longer exists.
	UID                      types.UID
	Generation               int64
	Capacity, Reserved, Peak ledger.Bandwidth
	Holders                  int
	Price                    float64
	RejectedCost             ledger.Cost
}

// takeUsage returns the links whose figures have changed. Room that is claimed counts as reserved.
func (d *Decider) takeUsage() (all []Usage) {
	now := d.engine.Now()
	for name := range d.record.touched.Insert(d.engine.Repriced()...) {
		usage := Usage{Name: name}
		if object := d.links[name]; object != nil {
			link := d.record.Link(name)
			usage = Usage{
				Name: name, UID: object.UID, Generation: object.Generation, Capacity: link.Capacity,
				Reserved: link.ReservedAt(now), Peak: link.Peak(ledger.Window{Start: now, End: ledger.Forever}),
				Holders: link.Holders() - d.record.claims[name], Price: d.engine.Price(name), RejectedCost: d.record.rejectedCost[name],
			}
		}
		all = append(all, usage)
	}
	if len(all) > 0 {
		d.record.touched = sets.New[ledger.LinkName]()
	}
	return all
}
