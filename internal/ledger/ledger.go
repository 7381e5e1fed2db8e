// Package ledger records what is granted on each link over time, and holds the rules that
// follow from that alone: what fits, what is a path, and which routes exist.
//
// The engine, the controller, the webhook and the simulator all answer from a Ledger.
// Every sum here is an integer: no float decides whether something fits.
package ledger

import (
	"cmp"
	"maps"
	"slices"

	"wayleave.dev/wayleave/internal/container/timeline"
)

// LinkSpec describes a link. From and To are both empty for a plain pipe.
type LinkSpec struct {
	Name     LinkName
	From, To SiteName
	Capacity Bandwidth
	// Labels and Outages are shared, and read-only.
	Labels  Labels
	Outages Outages
}

// Equal reports whether two specs describe the same link in the same way.
func (s LinkSpec) Equal(other LinkSpec) bool {
	return s.Name == other.Name && s.From == other.From && s.To == other.To && s.Capacity == other.Capacity &&
		maps.Equal(s.Labels, other.Labels) && slices.Equal(s.Outages, other.Outages)
}

// Labels is what links are selected by.
type Labels map[string]string

// Selector reports whether it picks a link with some labels.
type Selector func(Labels) bool

// Picks is the same, except that a nil selector picks every link.
func (s Selector) Picks(labels Labels) bool { return s == nil || s(labels) }

// Link is a link's account. Grants can outlive their link, or be seen before it, so a
// Link stays in the ledger, with no capacity, for as long as any grant names it.
type Link struct {
	LinkSpec
	exists     bool
	holders    int
	load       timeline.Timeline[Instant, Bandwidth]
	tail, head *site

	// A search for a slot has found none before freeFrom, and a search for a way has weighed it. Each holds only
	// while the number of that search is the ledger's, which spares clearing every link each time.
	slotSearch, waySearch uint64
	freeFrom              Instant
	weight                float64
	usable                bool
}

// Exists reports whether the link is part of the network.
func (l *Link) Exists() bool { return l.exists }

// Holders returns the number of grants on the link.
func (l *Link) Holders() int { return l.holders }

// ReservedAt returns the bandwidth granted at an instant.
func (l *Link) ReservedAt(at Instant) Bandwidth { return l.load.At(at) }

// Peak returns the most bandwidth granted at any instant of a window.
func (l *Link) Peak(w Window) Bandwidth { return l.load.Peak(w.Start, w.End) }

// Fits reports whether the link has bandwidth free throughout a window.
func (l *Link) Fits(bandwidth Bandwidth, w Window) bool {
	limit := l.Capacity - bandwidth
	return l.load.Ceiling() <= limit || l.Peak(w) <= limit
}

// Shortfall is how much a link lacks at an instant.
type Shortfall struct {
	Link   LinkName
	At     Instant
	Amount Bandwidth
}

// Shortfalls returns, in order of time, what the link lacks in order to grant bandwidth
// over a window. Freeing those amounts at those instants makes room throughout.
func (l *Link) Shortfalls(bandwidth Bandwidth, w Window) []Shortfall {
	return l.appendShortfalls(nil, l.crests(nil, bandwidth, w), bandwidth)
}

type crest = timeline.Crest[Instant, Bandwidth]

// crests returns the instants of its shortfalls, in the memory of some that are no longer needed.
func (l *Link) crests(spare []crest, bandwidth Bandwidth, w Window) []crest {
	return l.load.AppendCrests(spare[:0], w.Start, w.End, l.Capacity-bandwidth)
}

func (l *Link) appendShortfalls(shortfalls []Shortfall, crests []crest, bandwidth Bandwidth) []Shortfall {
	limit := l.Capacity - bandwidth
	for _, crest := range crests {
		shortfalls = append(shortfalls, Shortfall{Link: l.Name, At: crest.At, Amount: crest.Load - limit})
	}
	return shortfalls
}

// Worst returns the first of the largest shortfalls. There must be at least one.
func Worst(shortfalls []Shortfall) Shortfall {
	return slices.MaxFunc(shortfalls, func(a, b Shortfall) int { return cmp.Compare(a.Amount, b.Amount) })
}

// Ledger is the accounts of a network's links. It is not safe for concurrent use.
type Ledger struct {
	links map[LinkName]*Link
	graph graph
	// outages counts those of all links.
	outages int
	// steps counts the links that searches have looked at, and maxSteps limits each search for a slot.
	steps, maxSteps, strides int
	// searches numbers the searches for a slot or a way.
	searches uint64
	// crests is scratch space.
	crests []crest
}

// New returns a ledger with no links.
func New() *Ledger {
	return &Ledger{links: map[LinkName]*Link{}, graph: graph{sites: map[SiteName]*site{}}, maxSteps: defaultMaxSteps}
}

// Link returns the account of a link that exists or has grants, or else nil.
func (l *Ledger) Link(name LinkName) *Link { return l.links[name] }

// Specs returns the links that exist, in no order.
func (l *Ledger) Specs() (specs []LinkSpec) {
	for _, link := range l.links {
		if link.exists {
			specs = append(specs, link.LinkSpec)
		}
	}
	return specs
}

// SetLink adds or changes a link. It leaves the grants alone, even if they no longer fit.
func (l *Ledger) SetLink(spec LinkSpec) *Link {
	link := l.account(spec.Name)
	if link.From != spec.From || link.To != spec.To {
		l.graph.disconnect(link)
		defer l.graph.connect(link)
	}
	l.outages += len(spec.Outages) - len(link.Outages)
	link.LinkSpec, link.exists = spec, true
	return link
}

// RemoveLink takes a link out of the network. It leaves the grants alone.
func (l *Ledger) RemoveLink(name LinkName) {
	if link := l.links[name]; link != nil {
		l.graph.disconnect(link)
		l.outages -= len(link.Outages)
		link.LinkSpec, link.exists = LinkSpec{Name: name}, false
		l.closeIfUnused(link)
	}
}

// Hold records a grant, whether or not it fits. It returns false, and records nothing, if
// a link's load would pass what an integer can hold, which takes thousands of forged
// grants of the largest size.
func (l *Ledger) Hold(g Grant) bool {
	overflows := false
	for _, name := range g.Path {
		link := l.account(name)
		link.holders++
		link.load.Add(g.Window.Start, g.Window.End, g.Bandwidth)
		overflows = overflows || link.load.Ceiling() > timeline.Limit
	}
	if overflows {
		l.Release(g)
	}
	return !overflows
}

// Release undoes a Hold that succeeded.
func (l *Ledger) Release(g Grant) {
	for _, name := range g.Path {
		link := l.links[name]
		link.holders--
		link.load.Remove(g.Window.Start, g.Window.End, g.Bandwidth)
		l.closeIfUnused(link)
	}
}

// Suspend takes a grant's load out of the ledger until the function that it returns is called.
func (l *Ledger) Suspend(g Grant) (resume func()) {
	links := make([]*Link, len(g.Path))
	for i, name := range g.Path {
		links[i] = l.links[name]
		links[i].load.Remove(g.Window.Start, g.Window.End, g.Bandwidth)
	}
	return func() {
		for _, link := range links {
			link.load.Add(g.Window.Start, g.Window.End, g.Bandwidth)
		}
	}
}

// Fits reports whether every link of a grant exists and has free capacity for it.
func (l *Ledger) Fits(g Grant) bool {
	return !slices.ContainsFunc(g.Path, func(name LinkName) bool {
		link := l.links[name]
		return link == nil || !link.exists || !link.Fits(g.Bandwidth, g.Window)
	})
}

// FirstShortfall returns the first instant at which a link of a grant lacks capacity for it, and false if
// there is none.
func (l *Ledger) FirstShortfall(g Grant) (first Shortfall, found bool) {
	first.At = g.Window.End
	for _, name := range g.Path {
		link := l.links[name]
		if link == nil {
			return Shortfall{Link: name, At: g.Window.Start, Amount: g.Bandwidth}, true
		}
		if at := link.load.FirstAbove(g.Window.Start, first.At, link.Capacity-g.Bandwidth); at < first.At {
			first, found = Shortfall{Link: name, At: at, Amount: link.ReservedAt(at) + g.Bandwidth - link.Capacity}, true
		}
		if first.At == g.Window.Start {
			break
		}
	}
	return first, found
}

// Shortfalls returns what the links of a grant lack in order to add it, link by link.
// All of them must be in the ledger.
func (l *Ledger) Shortfalls(g Grant) []Shortfall {
	var shortfalls []Shortfall
	for i, name := range g.Path {
		link := l.links[name]
		if l.crests = link.crests(l.crests, g.Bandwidth, g.Window); len(l.crests) > cap(shortfalls)-len(shortfalls) {
			shortfalls = slices.Grow(shortfalls, (len(g.Path)-i)*len(l.crests)) // the rest of the path may be as full
		}
		shortfalls = link.appendShortfalls(shortfalls, l.crests, g.Bandwidth)
	}
	return shortfalls
}

func (l *Ledger) account(name LinkName) *Link {
	link := l.links[name]
	if link == nil {
		link = &Link{LinkSpec: LinkSpec{Name: name}}
		l.links[name] = link
	}
	return link
}

func (l *Ledger) closeIfUnused(link *Link) {
	if !link.exists && link.holders == 0 {
		delete(l.links, link.Name)
	}
}
