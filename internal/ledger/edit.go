package ledger

// Edit is what an ask means for a reservation that already holds a window. The engine, the webhook
// and the plugin all go by it.
type Edit struct {
	// Ask is the ask as it is to be checked. Its window is definite, unless the edit roams.
	Ask Ask
	// Window is the first window that would satisfy the ask.
	Window Window

	// Opened is set if the held window has opened, so that its start can no longer move.
	Opened bool
	// Allowed is set if the ask names the held start, or a range that contains it.
	Allowed bool
	// InPlace is set if the held start can stay: it is allowed, or the window has opened and an earlier start is asked for.
	InPlace bool
	// Roams is set if any slot of the ask's range would do.
	Roams bool
	// Ends is set if nothing is asked for from now on.
	Ends bool
}

// Edit returns what the ask means at now for the holder of a window.
func (a Ask) Edit(held Window, now Instant) Edit {
	e := Edit{Ask: a.AsOf(now), Window: a.Earliest(now).Window, Opened: held.Start <= now}
	e.Allowed = a.Window.Start == held.Start
	if a.Flexible() {
		e.Allowed = a.Window.Start <= held.Start && held.Start < a.Deadline()
	}
	e.InPlace = e.Allowed || e.Opened && a.Window.Start <= held.Start
	e.Roams = a.Flexible() && !e.Opened
	if e.InPlace {
		e.Window = a.At(held.Start).Window
	}
	if e.InPlace && !e.Roams {
		e.Ask = a.At(held.Start)
	}
	e.Ends = e.Window.End <= now
	return e
}

// CheckEdit is Check for an ask that is to replace a grant. It may take another route or another slot,
// if it leaves those open. Entered is exactly what the ledger holds of that grant, which may be nothing.
func (l *Ledger) CheckEdit(held, entered Grant, a Ask, now Instant) *Obstacle {
	edit := a.Edit(held.Window, now)
	switch {
	case edit.Ends || edit.InPlace && l.suffices(held, a, edit.Window.From(now), now):
		return nil
	case edit.Opened && !edit.InPlace:
		return WindowOpened(held.Window)
	case edit.Opened:
		a = edit.Ask
	}
	defer l.Suspend(entered)()
	if o := l.Check(a, now); o != nil && !o.Temporary() {
		return o
	}
	return nil
}

// suffices reports whether an edit that asks for a window may try for what it adds on the links that it has.
func (l *Ledger) suffices(held Grant, a Ask, w Window, now Instant) bool {
	want := Grant{Path: held.Path, Bandwidth: a.Bandwidth, Window: w}
	for _, part := range want.Beyond(held) {
		if l.CheckCapacity(part.Path, a.Bandwidth, now) != nil || a.FreeOnly && len(l.Shortfalls(part)) > 0 {
			return false
		}
	}
	return true
}

// WindowOpened is the obstacle of an edit that would move the start of a window which is open.
func WindowOpened(w Window) *Obstacle {
	return obstacle(WindowPassed, "startTime can be edited only until the window opens, which it did at %s; set it back, or recreate the reservation", w.Start)
}
