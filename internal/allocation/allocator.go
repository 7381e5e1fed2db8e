package allocation

import (
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/internal/ledger"
)

// Link is what the API's objects say of a shaped link.
type Link struct {
	LineRate, Capacity ledger.Bandwidth
	// Nodes holds those that the link selects.
	Nodes sets.Set[NodeName]
	// Grants holds those that are active. It may leave out one that has no pods.
	Grants map[Class]Grant
}

// has reports whether a node can have traffic of a class.
func (l Link) has(name NodeName, class Class) bool {
	return class == Unreserved || l.Grants[class].Nodes.Has(name)
}

// Grant is a reservation's bandwidth, and the nodes that carry its traffic. On a Shared link, those are the ones with its pods.
type Grant struct {
	Bandwidth ledger.Bandwidth
	Nodes     sets.Set[NodeName]
}

// Allocator divides every Shared link. It is not safe for concurrent use.
type Allocator struct {
	lines    map[ledger.LinkName]*line
	contacts map[NodeName]*contact
}

// contact is when a node last reported, and when it was last answered.
type contact struct{ reported, answered time.Time }

// New returns an allocator with no links.
func New() *Allocator {
	return &Allocator{lines: map[ledger.LinkName]*line{}, contacts: map[NodeName]*contact{}}
}

// SetLinks replaces the links. The caller must not change them afterwards.
func (a *Allocator) SetLinks(now time.Time, links map[ledger.LinkName]Link) {
	lines := make(map[ledger.LinkName]*line, len(links))
	for name, link := range links {
		if lines[name] = a.lines[name]; lines[name] == nil {
			lines[name] = newLine(now)
		}
		lines[name].configure(link)
	}
	a.lines = lines
}

// Report takes a node's report, of which it believes only what is possible. It returns whether the
// next round should come at once.
func (a *Allocator) Report(now time.Time, from NodeName, report Report) (urgent bool) {
	if a.contacts[from] == nil {
		a.contacts[from] = &contact{}
	}
	a.contacts[from].reported = now
	for name, entry := range report {
		if l := a.lines[name]; l != nil && l.report(now, from, entry) {
			urgent = true
		}
	}
	return urgent
}

// Round divides each line, and returns the answers that are to be sent.
func (a *Allocator) Round(now time.Time) map[NodeName]Answer {
	due := sets.New[NodeName]()
	for _, l := range a.lines {
		due.Insert(l.round(now)...)
	}
	answers := map[NodeName]Answer{}
	for name, c := range a.contacts {
		switch {
		case now.Sub(c.reported) >= Silence:
			delete(a.contacts, name)
		case due.Has(name) || now.Sub(c.answered) >= Heartbeat:
			answers[name], c.answered = a.answer(name), now
		}
	}
	return answers
}

func (a *Allocator) answer(to NodeName) Answer {
	answer := Answer{}
	for name, l := range a.lines {
		if n := l.byName[to]; n != nil && n.rates.Number != 0 {
			answer[name] = n.rates
		}
	}
	return answer
}

// Summary adds up one link over its nodes.
type Summary struct {
	Reserved, Unreserved Totals
	// Responsive counts the nodes that report and acknowledge, and Unresponsive the other selected ones.
	Responsive, Unresponsive int
}

// Totals is what some classes are estimated to want, and what is set aside for them.
type Totals struct{ Demand, Allocated ledger.Bandwidth }

// Summaries returns each link's Summary.
func (a *Allocator) Summaries(now time.Time) map[ledger.LinkName]Summary {
	summaries := make(map[ledger.LinkName]Summary, len(a.lines))
	for name, l := range a.lines {
		var s Summary
		for _, n := range l.nodes {
			if !n.responsive(now) {
				s.Unresponsive++
				continue
			}
			s.Responsive++
			s.Reserved.Allocated += n.rates.Total - n.rates.Classes[Unreserved]
			s.Unreserved.Allocated += n.rates.Classes[Unreserved] - n.rates.Spare
			for class, d := range n.demands {
				if class == Unreserved {
					s.Unreserved.Demand += d.wanted
				} else {
					s.Reserved.Demand += d.wanted
				}
			}
		}
		summaries[name] = s
	}
	return summaries
}
