package ledger

import (
	"cmp"
	"slices"
)

// Outages is when a link carries nothing. Those that end come first, in order, and neither overlap nor
// touch. They are kept apart from the one that has no end, if any, since that may be over at any moment.
type Outages []Window

// MergeOutages returns the Outages that some windows amount to. It may reuse their slice.
func MergeOutages(windows []Window) Outages {
	open := Window{Forever, Forever}
	for _, w := range windows {
		if w.End == Forever {
			open.Start = min(open.Start, w.Start)
		}
	}
	merged := union(slices.DeleteFunc(windows, func(w Window) bool { return w.End == Forever }))
	if !open.Empty() {
		merged = append(merged, open)
	}
	return merged
}

// union returns, in order, windows that neither overlap nor touch. It reuses the slice.
func union(windows []Window) []Window {
	slices.SortFunc(windows, func(a, b Window) int { return cmp.Compare(a.Start, b.Start) })
	merged := windows[:0]
	for _, w := range windows {
		switch last := len(merged) - 1; {
		case w.Empty():
		case last >= 0 && w.Start <= merged[last].End:
			merged[last].End = max(merged[last].End, w.End)
		default:
			merged = append(merged, w)
		}
	}
	return merged
}

func (o Outages) finite() Outages {
	if last := len(o) - 1; last >= 0 && o[last].End == Forever {
		return o[:last]
	}
	return o
}

// Next returns the first unbroken stretch of outage that is not over at an instant.
func (o Outages) Next(at Instant) (Window, bool) {
	finite, open := o.finite(), Window{Forever, Forever}
	if len(finite) < len(o) {
		open = o[len(finite)]
	}
	for _, w := range finite {
		if w.End >= open.Start {
			open.Start = min(open.Start, w.Start)
		} else if w.End > at {
			return w, true
		}
	}
	return open, !open.Empty()
}

// Down reports whether there is an outage at an instant.
func (o Outages) Down(at Instant) bool {
	w, found := o.Next(at)
	return found && w.Contains(at)
}

// NextChange returns the first instant after another at which Down changes, which may be Forever.
func (o Outages) NextChange(at Instant) Instant {
	w, _ := o.Next(at)
	if w.Contains(at) {
		return w.End
	}
	return w.Start
}

// Lost returns how much of a window lies within outages.
func (o Outages) Lost(w Window) (lost Seconds) {
	for len(o) > 0 && !w.Empty() {
		down, _ := o.Next(w.Start)
		if down = down.Within(w); down.Empty() {
			break
		}
		lost, w.Start = lost+Seconds(down.End-down.Start), down.End
	}
	return lost
}

// waste reports whether the outage that has no end takes over half of a window.
func (o Outages) waste(w Window) bool { return o[len(o.finite()):].Lost(w) > w.Length()/2 }

// Bury reports whether all of a window lies within outages that have an end.
func (o Outages) Bury(w Window) bool {
	return slices.ContainsFunc(o.finite(), func(outage Window) bool { return outage.Covers(w) })
}

// skip is Permit's answer for a window that may lose at most so much.
func (o Outages) skip(w Window, most Seconds) Instant {
	excess := o.Lost(w) - most
	if excess <= 0 {
		return w.Start
	}
	// A later window loses less only while its start passes through an outage and its end does not.
	first, _ := o.Next(w.Start)
	last, _ := o.Next(w.End)
	switch {
	case first.End == Forever || w.End == Forever:
		return Forever
	case first.Start > w.Start:
		return first.Start
	case last.Contains(w.End):
		return min(first.End, w.Start+(last.End-w.End))
	default:
		return w.Start + Instant(excess)
	}
}

// HasOutages reports whether any link has one.
func (l *Ledger) HasOutages() bool { return l.outages > 0 }

// Downtime returns when any of some links has an outage.
func (l *Ledger) Downtime(path []LinkName) Outages {
	if !l.HasOutages() {
		return nil
	}
	var all []Window
	for _, name := range path {
		if link := l.links[name]; link != nil {
			all = append(all, link.Outages...)
		}
	}
	return MergeOutages(all)
}

// Lost returns for how long outages suspend a grant.
func (l *Ledger) Lost(g Grant) Seconds { return l.Downtime(g.Path).Lost(g.Window) }

// UpUntil returns when an outage first suspends a grant, or Forever if none does.
func (l *Ledger) UpUntil(g Grant) Instant {
	if on, first := l.FirstOutage(g); on != "" {
		return max(first.Start, g.Window.Start)
	}
	return Forever
}

// OpensDown reports whether a grant is suspended from its first instant.
func (l *Ledger) OpensDown(g Grant) bool { return l.UpUntil(g) == g.Window.Start }

// Wasted reports whether outages take all of a grant's window, or one with no end takes most of it.
func (l *Ledger) Wasted(g Grant) bool {
	down := l.Downtime(g.Path)
	return down.Lost(g.Window) == g.Window.Length() || down.waste(g.Window)
}

// FirstOutage returns the outage that first suspends a grant, and its link, which is empty if there is none.
func (l *Ledger) FirstOutage(g Grant) (on LinkName, first Window) {
	if !l.HasOutages() {
		return "", Window{}
	}
	for _, name := range g.Path {
		if link := l.links[name]; link != nil {
			w, _ := link.Outages.Next(g.Window.Start)
			if !w.Within(g.Window).Empty() && (on == "" || w.Start < first.Start && first.Start > g.Window.Start) {
				on, first = name, w
			}
		}
	}
	return on, first
}

// Suspension returns the first of some links that is down at an instant, if any, and when that may next change.
func (l *Ledger) Suspension(path []LinkName, at Instant) (by LinkName, until Instant) {
	until = Forever
	for _, name := range path {
		if link := l.links[name]; link != nil && len(link.Outages) > 0 {
			if until = min(until, link.Outages.NextChange(at)); by == "" && link.Outages.Down(at) {
				by = name
			}
		}
	}
	return by, until
}

// DescribeOutage says for a person when a link is down.
func DescribeOutage(link LinkName, w Window, now Instant) string {
	text := "link " + string(link) + " has an outage"
	if w.Start > now {
		text += " from " + w.Start.String()
	}
	if w.End == Forever {
		return text + " until further notice"
	}
	return text + " until " + w.End.String()
}
