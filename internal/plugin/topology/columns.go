package topology

import (
	"errors"
	"fmt"
	"slices"
)

// absent is the index of a column that the table does not have.
const absent = -1

type columns struct {
	header                          []heading
	from, to, speed, reverse, label int
	speedUnit, reverseUnit          unitSource
}

// unitSource says where to find the unit of a column of speeds.
type unitSource struct {
	column int
	// headed is the unit in the speed's own heading.
	headed string
}

func (c *columns) findAll(isFrom, isTo func(heading) bool, options Options) (err error) {
	find := func(flag, typed string, recognised func(heading) bool) int {
		column, findErr := findColumn(c.header, flag, typed, recognised)
		err = errors.Join(err, findErr)
		return column
	}
	c.from = find("--from-column", options.FromColumn, isFrom)
	c.to = find("--to-column", options.ToColumn, isTo)
	isSpeed := func(h heading) bool { return h.isSpeed() && (h.namesSpeed() || !mentionsSpeed(string(h))) }
	c.speed = find("--capacity-column", options.CapacityColumn, func(h heading) bool {
		return isSpeed(h) && !h.isReverse() && !h.is(options.ReverseCapacityColumn)
	})
	c.reverse = find("--reverse-capacity-column", options.ReverseCapacityColumn, func(h heading) bool {
		return isSpeed(h) && h.isReverse() && !options.Directed && !h.is(options.CapacityColumn)
	})
	c.label, c.speedUnit, c.reverseUnit = slices.IndexFunc(c.header, heading.isLabel), c.unitOf(c.speed), c.unitOf(c.reverse)
	if err == nil && c.speed == absent && options.DefaultCapacity == "" && !slices.ContainsFunc(c.header, heading.isMedium) {
		err = fmt.Errorf("none of the columns %s is recognised as a speed; name one with --capacity-column, or give --default-capacity", quoted(c.header))
	}
	return err
}

// unitOf prefers a column of units for the same direction, and then the one that follows the speed.
// It ignores a column of units that follows another measure, such as a length.
func (c *columns) unitOf(speed int) unitSource {
	if speed == absent {
		return unitSource{column: absent}
	}
	source, best := unitSource{absent, c.header[speed].unit()}, 0
	for i, h := range c.header {
		ofSpeed := h.hasSpeedWord()
		if !h.isUnit() || !ofSpeed && i > 0 && i-1 != speed && c.header[i-1].isOtherMeasure() {
			continue
		}
		fit := 1
		if h.isReverse() == c.header[speed].isReverse() {
			fit += 2
		}
		if ofSpeed || i == speed+1 {
			fit++
		}
		if fit > best {
			source.column, best = i, fit
		}
	}
	return source
}

func matcher(typed string, recognised func(heading) bool) func(heading) bool {
	if typed == "" {
		return recognised
	}
	return func(h heading) bool { return h.is(typed) }
}

// findColumn returns the one column that a flag names, or else that is recognised.
func findColumn(header []heading, flag, typed string, recognised func(heading) bool) (int, error) {
	matches := matcher(typed, recognised)
	first := slices.IndexFunc(header, matches)
	if first == absent {
		if typed != "" {
			return absent, fmt.Errorf("%s: there is no column or attribute %q among %s", flag, typed, quoted(header))
		}
		return absent, nil
	}
	if second := slices.IndexFunc(header[first+1:], matches); second != absent {
		return absent, fmt.Errorf("both %q and %q could be meant; choose one with %s", header[first], header[first+1+second], flag)
	}
	return first, nil
}
