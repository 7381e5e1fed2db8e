package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// timeFormats ends the usage of a flag that parseTime reads.
const timeFormats = `RFC 3339, a local "2006-01-02 15:04", a time of day such as 06:00, or +DURATION`

// parseTime reads the value of a flag. A time of day is the next after some time, and no text is now.
func parseTime(flag, text string, now, after time.Time) (time.Time, error) {
	if text == "" {
		return now, nil
	}
	if delay, err := time.ParseDuration(text); err == nil && strings.HasPrefix(text, "+") {
		return now.Add(delay), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if at, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return at, nil
		}
	}
	if clock, err := time.Parse("15:04", text); err == nil {
		year, month, day := after.In(now.Location()).Date()
		for ; ; day++ {
			if at := time.Date(year, month, day, clock.Hour(), clock.Minute(), 0, 0, now.Location()); at.After(after) {
				return at, nil
			}
		}
	}
	return now, fmt.Errorf(`--%s is %q, but must be like 2030-01-31T22:00:00Z, "2030-01-31 22:00", 22:00 or +6h`, flag, text)
}

// length is a flag that takes a duration of at least a second.
type length time.Duration

func (l *length) String() string {
	if *l == 0 {
		return ""
	}
	return time.Duration(*l).String()
}

func (*length) Type() string { return "duration" }

func (l *length) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	switch {
	case err != nil:
		return errors.New("write hours, minutes and seconds, such as 90m or 1h30m; there is no unit for days, so a day is 24h")
	case parsed < time.Second:
		return errors.New("--for must be at least 1s")
	}
	*l = length(parsed)
	return nil
}
