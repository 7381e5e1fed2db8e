package linkstatus

import (
	"maps"
	"sync"

	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/internal/ledger"
)

// Board is where the decision loop leaves its snapshots, for Link status and the
// metrics to pick up in their own time.
type Board struct {
	mutex sync.Mutex
	links map[ledger.LinkName]decider.Usage
	// changed is told of each link whose usage changes. It must not block.
	changed func(ledger.LinkName)
}

// NewBoard returns an empty Board.
func NewBoard() *Board {
	return &Board{links: map[ledger.LinkName]decider.Usage{}, changed: func(ledger.LinkName) {}}
}

func (b *Board) subscribe(changed func(ledger.LinkName)) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.changed = changed
	for name := range b.links {
		changed(name)
	}
}

// Update replaces the snapshots of some links.
func (b *Board) Update(usage []decider.Usage) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, u := range usage {
		if u.UID == "" {
			delete(b.links, u.Name)
		} else if b.links[u.Name] != u {
			b.links[u.Name] = u
			b.changed(u.Name)
		}
	}
}

func (b *Board) get(name ledger.LinkName) (decider.Usage, bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	u, ok := b.links[name]
	return u, ok
}

func (b *Board) all() map[ledger.LinkName]decider.Usage {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return maps.Clone(b.links)
}
