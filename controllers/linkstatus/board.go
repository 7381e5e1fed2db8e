package linkstatus

import (
	"maps"
	"sync"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/internal/ledger"
)

// Usage is a snapshot of one link.
type Usage struct {
	UID                      types.UID
	Generation               int64
	Capacity, Reserved, Peak ledger.Bandwidth
	Holders                  int
	Price                    float64
	RejectedCost             ledger.Cost
}

// Board is where the decision loop leaves its snapshots, for Link status and the
// metrics to pick up in their own time.
type Board struct {
	mutex sync.Mutex
	links map[ledger.LinkName]Usage
	// changed is told of each link whose usage changes. It must not block.
	changed func(ledger.LinkName)
}

// NewBoard returns an empty Board.
func NewBoard() *Board {
	return &Board{links: map[ledger.LinkName]Usage{}, changed: func(ledger.LinkName) {}}
}

func (b *Board) subscribe(changed func(ledger.LinkName)) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.changed = changed
	for name := range b.links {
		changed(name)
	}
}

// Set replaces a link's snapshot.
func (b *Board) Set(name ledger.LinkName, u Usage) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.links[name] != u {
		b.links[name] = u
		b.changed(name)
	}
}

// Remove takes a link off the board.
func (b *Board) Remove(name ledger.LinkName) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	delete(b.links, name)
}

func (b *Board) get(name ledger.LinkName) (Usage, bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	u, ok := b.links[name]
	return u, ok
}

func (b *Board) all() map[ledger.LinkName]Usage {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return maps.Clone(b.links)
}
