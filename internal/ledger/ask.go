package ledger

// Ask is what a reservation wants.
type Ask struct {
	// Path is empty if the route from From to To is to be chosen, over the links that Selector picks.
	Path      []LinkName
	From, To  SiteName
	Selector  Selector
	Bandwidth Bandwidth
	Window    Window
	// Length, unless it is zero, is how much of Window is wanted: any slot of one that has an end, and
	// the first of one that has none.
	Length Seconds
	Cost   Cost
	// Bidirectional asks for the way back too.
	Bidirectional bool
	// FreeOnly forbids displacing others.
	FreeOnly bool
	// Guaranteed asks for a part of the tenant's guaranteed share.
	Guaranteed bool
}

// Routed reports whether the route is to be chosen.
func (a Ask) Routed() bool { return len(a.Path) == 0 }

// Flexible reports whether the slot is to be chosen.
func (a Ask) Flexible() bool { return a.Length > 0 && a.Window.End != Forever }

// LeavesChoice reports whether more than one placement, that is links and a slot, may do for the ask.
func (a Ask) LeavesChoice() bool { return a.Routed() || a.Flexible() || a.Bidirectional }

// Deadline returns the first instant at which it is too late to grant the ask.
func (a Ask) Deadline() Instant {
	if a.Flexible() {
		return a.Window.End - Instant(a.Length) + 1
	}
	return a.Window.End
}

// At returns the ask with a definite window, which opens at an instant.
func (a Ask) At(start Instant) Ask {
	if a.Window.Start = start; a.Length > 0 {
		a.Window.End, a.Length = min(a.Window.End, start+Instant(a.Length)), 0
	}
	return a
}

// Earliest returns the ask with the first window that it could be granted at now.
func (a Ask) Earliest(now Instant) Ask { return a.At(max(a.Window.Start, now)) }

// AsOf returns what is left of the ask at now. Only a flexible one still has a Length.
func (a Ask) AsOf(now Instant) Ask {
	if !a.Flexible() {
		return a.Earliest(now)
	}
	a.Window = a.Window.From(now)
	return a
}

// Shifts reports whether a held window may be moved to another slot: it is one of the range's, and has not opened.
func (a Ask) Shifts(held Window, now Instant) bool {
	edit := a.Edit(held, now)
	return edit.Roams && edit.InPlace && held.End <= a.Window.End
}

// Holding returns the ask as a holder's moves go by it: for the bandwidth and the length that it holds.
func (a Ask) Holding(held Grant, now Instant) Ask {
	if a.Bandwidth = held.Bandwidth; a.Shifts(held.Window, now) {
		// If it was refused a longer window, it takes no slot that leaves the range too short for that.
		a.Window.End, a.Length = min(a.Window.End, a.Deadline()-1+Instant(held.Window.Length())), held.Window.Length()
	} else {
		a.Window, a.Length = held.Window, 0
	}
	return a
}

// Grows reports whether an edit from old to a may ask for more bandwidth, or for time that it did not.
func (a Ask) Grows(old Ask) bool {
	switch {
	case a.Bandwidth > old.Bandwidth || !old.Window.Covers(a.Window):
		return true
	case old.Length == 0:
		return false
	default: // a narrower range may need another slot
		return a.Length == 0 || a.Length > old.Length || a.Window != old.Window
	}
}

// Escalates reports whether an edit from old to a strengthens its claim, and so must keep
// the cost cap. Any other edit passes, even under a cap that was lowered since.
func (a Ask) Escalates(old Ask) bool { return a.Cost > old.Cost || a.Grows(old) }
