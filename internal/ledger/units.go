package ledger

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// LinkName is the name of a link.
type LinkName string

// NodeName is the name of an end of a link.
type NodeName string

// Cost is what rejecting a reservation costs.
type Cost int64

// MaxCost is the highest cost of one reservation.
const MaxCost Cost = 1_000_000_000

// Bandwidth is a rate in bit/s.
type Bandwidth int64

// Units of bandwidth, and the most that one link or reservation can have.
const (
	Kbps         Bandwidth = 1000
	Mbps                   = 1000 * Kbps
	Gbps                   = 1000 * Mbps
	MaxBandwidth           = 1_000_000 * Gbps
)

// String writes the rate exactly, as a person would in a manifest: 2.5G.
func (b Bandwidth) String() string {
	unit, suffix := Bandwidth(1), ""
	for _, next := range []string{"k", "M", "G", "T", "P"} {
		if b/1000 < unit {
			break
		}
		unit, suffix = unit*1000, next
	}
	text := strconv.FormatInt(int64(b/unit), 10)
	if rest := b % unit; rest > 0 {
		// Adding the unit supplies the leading zeros.
		text += "." + strings.TrimRight(strconv.FormatInt(int64(unit+rest), 10)[1:], "0")
	}
	return text + suffix
}

// Instant is a time, in seconds since 1970 UTC.
type Instant int64

// Forever is the end of a window that never closes.
const Forever Instant = math.MaxInt64

// InstantOf returns the second in which t falls.
func InstantOf(t time.Time) Instant { return Instant(t.Unix()) }

// Time returns the instant in UTC.
func (i Instant) Time() time.Time { return time.Unix(int64(i), 0).UTC() }

func (i Instant) String() string { return i.Time().Format(time.RFC3339) }

// Window is the half-open span [Start, End).
type Window struct{ Start, End Instant }

// From returns what is left of the window at now.
func (w Window) From(now Instant) Window { return Window{max(w.Start, now), w.End} }

// Empty reports whether the window holds no instant.
func (w Window) Empty() bool { return w.Start >= w.End }

// Contains reports whether the window holds an instant.
func (w Window) Contains(at Instant) bool { return w.Start <= at && at < w.End }

// Seconds returns the window's length.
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
