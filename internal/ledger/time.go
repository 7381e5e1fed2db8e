package ledger

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"
)

// Instant is a time, in seconds since 1970 UTC.
type Instant int64

// Forever is the end of a window that never closes.
const Forever Instant = math.MaxInt64

// InstantOf returns the second in which t falls.
func InstantOf(t time.Time) Instant { return Instant(t.Unix()) }

// Time returns the instant in UTC.
func (i Instant) Time() time.Time { return time.Unix(int64(i), 0).UTC() }

func (i Instant) String() string { return string(i.appendTo(make([]byte, 0, len(time.RFC3339)))) }

func (i Instant) appendTo(text []byte) []byte { return i.Time().AppendFormat(text, time.RFC3339) }

// Window is the half-open span [Start, End).
type Window struct{ Start, End Instant }

// From returns what is left of the window at now.
func (w Window) From(now Instant) Window { return Window{max(w.Start, now), w.End} }

// Empty reports whether the window holds no instant.
func (w Window) Empty() bool { return w.Start >= w.End }

// Contains reports whether the window holds an instant.
func (w Window) Contains(at Instant) bool { return w.Start <= at && at < w.End }

// Covers reports whether the window holds all of another.
func (w Window) Covers(other Window) bool { return w.Start <= other.Start && other.End <= w.End }

// Within returns the part of the window that another holds too, which may be empty.
func (w Window) Within(other Window) Window {
	return Window{max(w.Start, other.Start), min(w.End, other.End)}
}

// Length returns how long the window lasts.
func (w Window) Length() Seconds {
	if w.End == Forever {
		return Endless
	}
	return Seconds(w.End - w.Start)
}

// Seconds is Length as a float.
func (w Window) Seconds() float64 {
	if w.End == Forever {
		return math.Inf(1)
	}
	return float64(w.End - w.Start)
}

func (w Window) String() string {
	if w.End == Forever {
		return fmt.Sprintf("from %s on", w.Start)
	}
	return fmt.Sprintf("from %s to %s", w.Start, w.End)
}

// Seconds is a length of time.
type Seconds int64

// Endless is the length of a window that never closes.
const Endless Seconds = math.MaxInt64

// String writes the length as a person would in a manifest: 1h30m.
func (s Seconds) String() string {
	if s == Endless {
		return "endless"
	}
	var text strings.Builder
	for _, part := range []struct {
		count Seconds
		unit  string
	}{{s / 3600, "h"}, {s / 60 % 60, "m"}, {s % 60, "s"}} {
		if part.count != 0 {
			fmt.Fprintf(&text, "%d%s", int64(part.count), part.unit)
		}
	}
	return cmp.Or(text.String(), "0s")
}
