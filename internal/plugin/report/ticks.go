package report

import "time"

// mostTicks is how many labels fit on a time axis.
const mostTicks = 5

const day = 24 * time.Hour

// tick is a labelled time on an axis.
type tick struct {
	at    time.Time
	label string
}

// interval is a round distance between ticks. Only one of months and length is set.
type interval struct {
	months int
	length time.Duration
	layout string
}

func intervals() (all []interval) {
	for _, unit := range []struct {
		interval
		counts []int
	}{
		{interval{length: time.Second, layout: time.TimeOnly}, []int{1, 2, 5, 10, 15, 30}},
		{interval{length: time.Minute, layout: "Jan 2 15:04"}, []int{1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720}},
		{interval{length: day, layout: "Jan 2"}, []int{1, 2, 7, 14}},
		{interval{months: 1, layout: "Jan 2006"}, []int{1, 2, 3, 6}},
		{interval{months: 12, layout: "2006"}, []int{1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000}},
	} {
		for _, count := range unit.counts {
			all = append(all, interval{unit.months * count, unit.length * time.Duration(count), unit.layout})
		}
	}
	return all
}

// ticksBetween returns round times in UTC, at the shortest interval at which they fit.
func ticksBetween(first, last time.Time) (ticks []tick) {
	for _, every := range intervals() {
		ticks = nil
		for at := every.floor(first); !at.After(last) && len(ticks) <= mostTicks; at = at.AddDate(0, every.months, 0).Add(every.length) {
			if !at.Before(first) {
				ticks = append(ticks, tick{at, at.Format(every.layout)})
			}
		}
		if len(ticks) <= mostTicks {
			break
		}
	}
	return ticks
}

func (i interval) floor(t time.Time) time.Time {
	if i.months == 0 {
		return t.Truncate(i.length)
	}
	months := (12*t.Year() + int(t.Month()) - 1) / i.months * i.months
	return time.Date(0, time.Month(months+1), 1, 0, 0, 0, 0, time.UTC)
}
