package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// timeFormats ends the usage of a flag that parseTime reads.
const timeFormats = `RFC 3339, a local "2006-01-02 15:04", a time of day such as 06:00, or +DURATION`

const timeOfDayLayout = "15:04"

// parseTime reads the value of a flag. An empty value means now. A time with no offset is in now's
// zone, and a time of day means its first occurrence that is later than after.
func parseTime(flag, text string, now, after time.Time) (time.Time, error) {
	if text == "" {
		return now, nil
	}
	if delay, err := time.ParseDuration(text); err == nil && strings.HasPrefix(text, "+") {
		return now.Add(delay), nil
	}
	joined := strings.Replace(text, " ", "T", 1)
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if at, err := time.Parse(layout+"Z07:00", joined); err == nil {
			return at, nil
		}
		if clock, err := time.Parse(layout, joined); err == nil {
			return localTime{clock, now.Location()}.resolve(flag)
		}
	}
	if clock, err := time.Parse(timeOfDayLayout, text); err == nil {
		return nextLocalTime(clock, after.In(now.Location())).resolve(flag)
	}
	return now, fmt.Errorf(`--%s is %q, but must be like 2030-01-31T22:00:00Z, "2030-01-31 22:00", 22:00 or +6h`, flag, text)
}

// openRange returns the end of a range between two times of day, if now is within it.
func openRange(from, until string, now time.Time) (end time.Time, open bool) {
	fromClock, fromErr := time.Parse(timeOfDayLayout, from)
	untilClock, untilErr := time.Parse(timeOfDayLayout, until)
	if fromErr != nil || untilErr != nil {
		return end, false
	}
	nextStart, nextEnd := nextLocalTime(fromClock, now), nextLocalTime(untilClock, now)
	end, err := nextEnd.resolve("by")
	return end, err == nil && !nextEnd.clock.After(nextStart.clock)
}

// localTime is a date and time with no offset. It may occur in its zone once, twice or never.
type localTime struct {
	// clock is what the zone's clocks show, held as if it were UTC.
	clock time.Time
	zone  *time.Location
}

// nextLocalTime returns a time of day on the date of after, or on the next date if it has passed.
func nextLocalTime(timeOfDay, after time.Time) localTime {
	year, month, day := after.Date()
	l := localTime{time.Date(year, month, day, timeOfDay.Hour(), timeOfDay.Minute(), 0, 0, time.UTC), after.Location()}
	_, offset := after.Zone()
	// A time that the clocks have passed still lies ahead if they are about to go back over it.
	if _, second := l.readings(); !l.withOffset(offset).After(after) && (!l.occursAt(second) || !second.After(after)) {
		l.clock = l.clock.AddDate(0, 0, 1)
	}
	return l
}

// resolve returns the one instant that the time stands for.
func (l localTime) resolve(flag string) (time.Time, error) {
	first, second := l.readings()
	problem := "is skipped"
	switch isFirst, isSecond := l.occursAt(first), l.occursAt(second); {
	case isFirst && isSecond && !first.Equal(second):
		problem = "occurs twice"
	case isFirst:
		return first, nil
	case isSecond:
		return second, nil
	}
	return time.Time{}, fmt.Errorf("--%s: %s %s in your time zone, because the clocks change; give an offset, as in %s or %s",
		flag, l.clock.Format("2006-01-02 15:04"), problem, first.Format(time.RFC3339), second.Format(time.RFC3339))
}

// readings returns the time with the offset that its zone has a day earlier, and with the one
// that it has a day later. They differ only if the clocks change in between.
func (l localTime) readings() (first, second time.Time) {
	_, earlier := l.clock.AddDate(0, 0, -1).In(l.zone).Zone()
	_, later := l.clock.AddDate(0, 0, 1).In(l.zone).Zone()
	return l.withOffset(earlier), l.withOffset(later)
}

func (l localTime) withOffset(seconds int) time.Time {
	return l.clock.Add(-time.Duration(seconds) * time.Second).In(time.FixedZone("", seconds))
}

// occursAt reports whether the zone's clocks show the time at an instant.
func (l localTime) occursAt(instant time.Time) bool {
	_, offset := instant.In(l.zone).Zone()
	return l.withOffset(offset).Equal(instant)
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
