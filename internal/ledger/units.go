package ledger

import (
	"bytes"
	"strconv"
)

// LinkName is the name of a link.
type LinkName string

// SiteName is the name of an end of a link.
type SiteName string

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
func (b Bandwidth) String() string { return string(b.appendTo(make([]byte, 0, 24))) }

func (b Bandwidth) appendTo(text []byte) []byte {
	unit, suffix := Bandwidth(1), ""
	for _, next := range []string{"k", "M", "G", "T", "P"} {
		if b/1000 < unit {
			break
		}
		unit, suffix = unit*1000, next
	}
	text = strconv.AppendInt(text, int64(b/unit), 10)
	if rest, point := b%unit, len(text); rest > 0 {
		// Adding the unit supplies the leading zeros, and a 1 for the point to replace.
		text = bytes.TrimRight(strconv.AppendInt(text, int64(unit+rest), 10), "0")
		text[point] = '.'
	}
	return append(text, suffix...)
}
