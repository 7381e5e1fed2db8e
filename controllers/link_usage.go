package controllers

import (
	"maps"
	"sync"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/internal/ledger"
)

// usage is a snapshot of one link.
type usage struct {
	uid                      types.UID
	generation               int64
	capacity, reserved, peak ledger.Bandwidth
	holders                  int
	price                    float64
	rejectedCost             ledger.Cost
}

// usageBoard is where the decision loop leaves its snapshots, for Link status and the
// metrics to pick up in their own time.
type usageBoard struct {
	mutex sync.Mutex
	links map[ledger.LinkName]usage
	// changed is told of each link whose usage changes. It must not block.
	changed func(ledger.LinkName)
}

func newUsageBoard() *usageBoard {
	return &usageBoard{links: map[ledger.LinkName]usage{}, changed: func(ledger.LinkName) {}}
}

func (b *usageBoard) subscribe(changed func(ledger.LinkName)) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.changed = changed
	for name := range b.links {
		changed(name)
	}
}

func (b *usageBoard) set(name ledger.LinkName, u usage) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.links[name] != u {
		b.links[name] = u
		b.changed(name)
	}
}

func (b *usageBoard) remove(name ledger.LinkName) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	delete(b.links, name)
}

func (b *usageBoard) get(name ledger.LinkName) (usage, bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	u, ok := b.links[name]
	return u, ok
}

func (b *usageBoard) all() map[ledger.LinkName]usage {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return maps.Clone(b.links)
}

// publishUsage puts the links that have changed on the board.
func (d *decider) publishUsage() {
	now := d.now()
	for name := range d.record.takeTouched().Insert(d.engine.Repriced()...) {
		object := d.links[name]
		if object == nil {
			d.board.remove(name)
			continue
		}
		link := d.record.Link(name)
		d.board.set(name, usage{
			uid: object.UID, generation: object.Generation, capacity: link.Capacity,
			reserved: link.ReservedAt(now), peak: link.Peak(ledger.Window{Start: now, End: ledger.Forever}),
			holders: link.Holders(), price: d.engine.Price(name), rejectedCost: d.record.rejectedCost[name],
		})
	}
}
