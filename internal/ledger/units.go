package ledger

import (
	"strconv"
	"strings"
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
