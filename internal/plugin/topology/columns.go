package topology

import (
	"errors"
	"fmt"
	"slices"
)

// absent is the index of a column that the table does not have.
const absent = -1

type columns struct {
	header                                []heading
	from, to, speed, reverse, unit, label int
	// speedUnit and reverseUnit are what the headings give.
	speedUnit, reverseUnit string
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
	c.unit, c.label = slices.IndexFunc(c.header, heading.isUnit), slices.IndexFunc(c.header, heading.isLabel)
	if c.speed != absent {
		c.speedUnit = c.header[c.speed].unit()
	}
	if c.reverse != absent {
		c.reverseUnit = c.header[c.reverse].unit()
	}
	if err == nil && c.speed == absent && options.DefaultCapacity == "" {
		err = fmt.Errorf("none of the columns %s is recognised as a speed; name one with --capacity-column, or give --default-capacity", quoted(c.header))
	}
	return err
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
