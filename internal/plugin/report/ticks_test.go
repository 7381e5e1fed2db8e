package report

import (
	"strings"
	"testing"
	"time"
)

func TestTicksAreRoundTimes(t *testing.T) {
	first := time.Date(2040, 11, 11, 3, 29, 7, 0, time.UTC)
	for span, want := range map[time.Duration]string{
		4 * time.Minute:  "Nov 11 03:30, Nov 11 03:31, Nov 11 03:32, Nov 11 03:33",
		50 * time.Minute: "Nov 11 03:30, Nov 11 03:40, Nov 11 03:50, Nov 11 04:00, Nov 11 04:10",
		day:              "Nov 11 06:00, Nov 11 12:00, Nov 11 18:00, Nov 12 00:00",
		4 * day:          "Nov 12, Nov 13, Nov 14, Nov 15",
		365 * day:        "Jan 2041, Apr 2041, Jul 2041, Oct 2041",
		7300 * day:       "2045, 2050, 2055, 2060",
	} {
		var labels []string
		for _, tick := range ticksBetween(first, first.Add(span)) {
			labels = append(labels, tick.label)
		}
		if got := strings.Join(labels, ", "); got != want {
			t.Errorf("over %s: got %s, want %s", span, got, want)
		}
	}
}
