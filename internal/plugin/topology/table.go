package topology

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// mostTitleRows is how many rows may stand above the header.
const mostTitleRows = 50

// absent is the index of a column that the table does not have.
const absent = -1

type columns struct {
	header                                []heading
	from, to, speed, reverse, unit, label int
}

// readTable reads a list with one link in each row. The separator is whichever makes some
// early row a header.
func readTable(text []byte, options Options, note func(string)) (*network, error) {
	for _, separator := range []rune{'\t', ';', ',', '|'} {
		reader := csv.NewReader(bytes.NewReader(text))
		reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
		reader.TrimLeadingSpace = separator != '\t'
		for range mostTitleRows {
			row, err := reader.Read()
			if err != nil {
				break
			}
			c, found, err := findColumns(row, options)
			if err != nil {
				return nil, err
			}
			if found {
				return c.read(reader, note)
			}
		}
	}
	return nil, errors.New("found no header row with a column for each end of a link; " +
		"head them from and to, or name them with --from-column and --to-column")
}

func findColumns(row []string, options Options) (c columns, found bool, err error) {
	for _, text := range row {
		c.header = append(c.header, heading(tidy(text)))
	}
	if !slices.ContainsFunc(c.header, matcher(options.FromColumn, heading.isFrom)) ||
		!slices.ContainsFunc(c.header, matcher(options.ToColumn, heading.isTo)) {
		return c, false, nil
	}
	find := func(flag, typed string, recognised func(heading) bool) int {
		column, findErr := c.find(flag, typed, recognised)
		err = errors.Join(err, findErr)
		return column
	}
	c.from = find("--from-column", options.FromColumn, heading.isFrom)
	c.to = find("--to-column", options.ToColumn, heading.isTo)
	c.speed = find("--capacity-column", options.CapacityColumn, func(h heading) bool {
		return h.isSpeed() && !h.isReverse() && !h.is(options.ReverseCapacityColumn)
	})
	c.reverse = find("--reverse-capacity-column", options.ReverseCapacityColumn, func(h heading) bool {
		return h.isSpeed() && h.isReverse() && !options.Directed && !h.is(options.CapacityColumn)
	})
	c.unit, c.label = slices.IndexFunc(c.header, heading.isUnit), slices.IndexFunc(c.header, heading.isLabel)
	if err == nil && c.speed == absent && options.DefaultCapacity == "" {
		err = fmt.Errorf("none of the columns %q is recognised as a speed; name one with --capacity-column, or give --default-capacity", c.header)
	}
	return c, true, err
}

func matcher(typed string, recognised func(heading) bool) func(heading) bool {
	if typed == "" {
		return recognised
	}
	return func(h heading) bool { return h.is(typed) }
}

// find returns the one column that a flag names, or else that is recognised.
func (c columns) find(flag, typed string, recognised func(heading) bool) (int, error) {
	matches := matcher(typed, recognised)
	first := slices.IndexFunc(c.header, matches)
	if first == absent {
		if typed != "" {
			return absent, fmt.Errorf("%s: there is no column %q among %q", flag, typed, c.header)
		}
		return absent, nil
	}
	if second := slices.IndexFunc(c.header[first+1:], matches); second != absent {
		return absent, fmt.Errorf("both %q and %q could be meant; choose one with %s", c.header[first], c.header[first+1+second], flag)
	}
	return first, nil
}

func (c columns) read(reader *csv.Reader, note func(string)) (*network, error) {
	n := &network{}
	if reader.Comma == ',' {
		n.decimalMark = '.'
	}
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return n, nil
		}
		if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		filled := slices.DeleteFunc(slices.Clone(cells), func(text string) bool { return tidy(text) == "" })
		switch isComment := strings.HasPrefix(row(cells).get(0), "#") && !strings.HasPrefix(string(c.header[0]), "#"); {
		case len(filled) == 0 || slices.EqualFunc(c.header, cells, heading.is):
		case isComment || len(filled) == 1:
			note(fmt.Sprintf("skipped line %d, which is not a link: %q", line, strings.Join(filled, " ")))
		default:
			if err := c.check(cells, reader.Comma); err != nil {
				return nil, fmt.Errorf("line %d: %w", line, err)
			}
			n.edges = append(n.edges, c.edge(cells, line))
		}
	}
}

type row []string

func (r row) get(column int) string {
	if column == absent || column >= len(r) {
		return ""
	}
	return norm.NFC.String(tidy(strings.Map(dropInvisible, r[column])))
}

func (c columns) check(r row, separator rune) error {
	holdsARow := func(text string) bool {
		return strings.Contains(text, "\n") && strings.Count(text, string(separator)) >= len(c.header)-1
	}
	switch {
	case r.get(c.from) == "" || r.get(c.to) == "":
		return fmt.Errorf("a link needs both %q and %q; fill them in, or remove the row", c.header[c.from], c.header[c.to])
	case len(r) > len(c.header) && tidy(strings.Join(r[len(c.header):], "")) != "":
		return fmt.Errorf("it has more cells than the header; quote any cell that holds a %q", separator)
	case slices.ContainsFunc(r, holdsARow):
		return errors.New("a quoted cell runs on into the next rows; close its quote")
	}
	return nil
}

func (c columns) edge(r row, line int) edge {
	speed := func(column int) cell { return cell{r.get(column), cmp.Or(r.get(c.unit), c.header[column].unit())} }
	e := edge{
		where: fmt.Sprintf("line %d", line), from: tableNode(r.get(c.from)), to: tableNode(r.get(c.to)),
		label: r.get(c.label), speeds: []cell{{}},
	}
	if c.speed != absent {
		e.speeds[0] = speed(c.speed)
	}
	if c.reverse != absent {
		e.speeds = append(e.speeds, speed(c.reverse))
	}
	return e
}

// tableNode takes labels that differ only in case for the same node.
func tableNode(label string) node { return node{id: cases.Fold().String(label), label: label} }

// dropInvisible removes what pasting from a web page leaves behind.
func dropInvisible(r rune) rune {
	if strings.ContainsRune("\u200b\u200e\u200f\u2060\ufeff\u00ad", r) {
		return -1
	}
	return r
}
