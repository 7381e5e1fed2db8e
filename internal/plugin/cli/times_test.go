package cli

import (
	"fmt"
	"testing"
	"time"
	_ "time/tzdata" // the test must not depend on the machine's zones
)

func TestLocalTimesWhenTheClocksChange(t *testing.T) {
	// In 2030, Berlin's clocks change at 01:00 UTC on 31 March and on 27 October.
	const berlin, winter = "Europe/Berlin", "2030-01-01T00:00:00Z"
	for name, tc := range map[string]struct{ zone, now, text, want, fail string }{
		"skipped":  {berlin, winter, "2030-03-31 02:30", "", "is skipped in your time zone, because the clocks change; give an offset"},
		"repeated": {berlin, winter, "2030-10-27T02:30:00", "", "2030-10-27T02:30:00+02:00 or 2030-10-27T02:30:00+01:00"},

		"repeated, west of UTC":    {"America/New_York", winter, "2030-11-03 01:00", "", "occurs twice"},
		"repeated by half an hour": {"Australia/Lord_Howe", winter, "2030-04-07 01:45", "", "occurs twice"},
		"with an offset":           {berlin, winter, "2030-10-27 02:30+01:00", "2030-10-27T01:30:00Z", ""},
		"just before the gap":      {berlin, winter, "2030-03-31 01:59", "2030-03-31T00:59:00Z", ""},
		"just after the gap":       {berlin, winter, "2030-03-31 03:00", "2030-03-31T01:00:00Z", ""},
		"just after the repeat":    {berlin, winter, "2030-10-27 03:00", "2030-10-27T02:00:00Z", ""},

		"a time of day, skipped tomorrow":    {berlin, "2030-03-30T12:00:00Z", "02:30", "", "2030-03-31 02:30 is skipped"},
		"a time of day, about to be skipped": {berlin, "2030-03-31T00:45:00Z", "02:30", "", "is skipped"},
		"a time of day, already skipped":     {berlin, "2030-03-31T01:10:00Z", "02:30", "2030-04-01T00:30:00Z", ""},
		"a time of day, repeated tomorrow":   {berlin, "2030-10-26T12:00:00Z", "02:30", "", "occurs twice"},
		"a time of day, about to come again": {berlin, "2030-10-27T00:45:00Z", "02:30", "", "occurs twice"},
		"a time of day, past both":           {berlin, "2030-10-27T01:45:00Z", "02:30", "2030-10-28T01:30:00Z", ""},
		"a time of day, beyond the change":   {berlin, "2030-10-26T12:00:00Z", "06:00", "2030-10-27T05:00:00Z", ""},
	} {
		t.Run(name, func(t *testing.T) {
			zone, err := time.LoadLocation(tc.zone)
			if err != nil {
				t.Fatal(err)
			}
			now, err := time.Parse(time.RFC3339, tc.now)
			if err != nil {
				t.Fatal(err)
			}
			got, err := parseTime("start", tc.text, now.In(zone), now)
			if tc.fail != "" {
				says(t, fmt.Sprint(err), "--start", tc.fail)
			} else if err != nil || got.UTC().Format(time.RFC3339) != tc.want {
				t.Errorf("got %s, %v, want %s", got.UTC(), err, tc.want)
			}
		})
	}
}
