package quota

import (
	"cmp"
	"fmt"
	"strings"

	"wayleave.dev/wayleave/internal/ledger"
)

// Seconds is a length of time.
type Seconds int64

// Length returns that of a window, which is Unset if it has no end.
func Length(w ledger.Window) Seconds {
	if w.End == ledger.Forever {
		return Unset
	}
	return Seconds(w.End - w.Start)
}

// String writes the length as a person would in a manifest: 1h30m.
func (s Seconds) String() string {
	if s == Unset {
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
