package topology

import (
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	// maxTitleRows is how many rows may stand above the header.
	maxTitleRows = 50
	// maxColumns is as many as a spreadsheet has.
	maxColumns = 16_384
)

var errNoHeader = errors.New("found no header row with a column for each end of a link")

// headerSearch looks for the header among early rows, trying each separator in turn.
type headerSearch struct {
	options Options
	// closest is the earliest row that was split into the most cells, for the error message.
	closest row
}

// try returns the columns if a row is the header, or else nil.
func (s *headerSearch) try(r row, above []row) (*columns, error) {
	if len(r.cells) > maxColumns {
		return nil, fmt.Errorf("%s has more than the limit of %d cells", r.where(), maxColumns)
	}
	var header []heading
	for _, text := range r.cells {
		header = append(header, heading(tidy(text)))
	}
	isFrom, isTo := matcher(s.options.FromColumn, heading.isFrom), matcher(s.options.ToColumn, heading.isTo)
	if !slices.ContainsFunc(header, isFrom) || !slices.ContainsFunc(header, isTo) {
		// Graph libraries' names for the ends, which count only if there is no other pair.
		isFrom = matcher(s.options.FromColumn, func(h heading) bool { return h.core() == "u" })
		isTo = matcher(s.options.ToColumn, func(h heading) bool { return h.core() == "v" })
	}
	if !slices.ContainsFunc(header, isFrom) || !slices.ContainsFunc(header, isTo) || s.isData(r, header, above) {
		return nil, nil
	}
	c := &columns{header: header}
	return c, c.findAll(isFrom, isTo, s.options)
}

// find reads rows until one is the header. It returns nil if none of the early ones is.
func (s *headerSearch) find(next func() (row, error), separator rune) (*table, error) {
	var above []row
	size := 0
	for range maxTitleRows {
		r, err := next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		if size += r.size(); size > headBytes {
			break
		}
		c, err := s.try(r, above)
		if c != nil || err != nil {
			return &table{columns: c, headerRow: r, above: above, next: next, separator: separator}, err
		}
		s.rememberClosest(r)
		above = append(above, r)
	}
	return nil, nil
}

// isData reports whether a row with a name for each end is a link all the same, between
// sites that happen to be called A and B.
func (s *headerSearch) isData(r row, header []heading, above []row) bool {
	var holdsSpeed, holdsNumber, headsSpeed bool
	for _, text := range rejoinSpeeds(r.cells) {
		text = tidy(text)
		switch h := heading(text); {
		case s.options.names(h):
			headsSpeed = headsSpeed || h.is(s.options.CapacityColumn)
		case numberPattern.MatchString(text):
			holdsNumber = true
		case isOnlySpeed(text):
			return true
		case mentionsSpeed(text) && (!h.namesSpeed() || startsWithSpeed(text)):
			holdsSpeed = true
		case h.isSpeed():
			headsSpeed = true
		}
	}
	named := s.options.FromColumn != "" && s.options.ToColumn != ""
	if headsSpeed || named {
		return holdsSpeed && !s.options.hasClearEnds(header)
	}
	asWideAsRowAbove := len(above) > 0 && len(rejoinSpeeds(above[len(above)-1].filled())) == len(r.filled())
	return holdsSpeed || holdsNumber || asWideAsRowAbove && !s.options.hasClearEnds(header)
}

// hasClearEnds reports whether the headings of the ends are unlikely to be the names of sites.
// "From" and "Site A" are clear, and "A" and "End" are not.
func (o Options) hasClearEnds(header []heading) bool {
	isClear := func(isEnd func(heading) bool) bool {
		return slices.ContainsFunc(header, func(h heading) bool {
			return isEnd(h) && (len(h.words()) > 1 || h.has("from", "source", "src", "to", "target", "dst", "dest", "destination"))
		})
	}
	return o.FromColumn != "" || isClear(heading.isFrom) && isClear(heading.isTo)
}

// names reports whether a flag gives the heading as that of an end or a speed.
func (o Options) names(h heading) bool {
	return h != "" && slices.ContainsFunc([]string{o.FromColumn, o.ToColumn, o.CapacityColumn, o.ReverseCapacityColumn}, h.is)
}

// rememberClosest keeps the widest row that is not the header, for the error message.
func (s *headerSearch) rememberClosest(r row) {
	if !r.isComment() && len(r.filled()) > max(1, len(s.closest.filled())) {
		s.closest = r
	}
}

func (s *headerSearch) failure() error {
	const rename = "head them from and to, or name them with --from-column and --to-column"
	switch cells := s.closest.filled(); {
	case len(cells) == 0:
		return fmt.Errorf("%w; %s", errNoHeader, rename)
	case slices.ContainsFunc(cells, func(text string) bool { return numberPattern.MatchString(text) || mentionsSpeed(text) }):
		return fmt.Errorf("%w; %s looks like a link, so add a row above it with headings such as from, to and capacity: %s",
			errNoHeader, s.closest.where(), quoted(cells))
	default:
		return fmt.Errorf("%w; %s has the headings %s: %s", errNoHeader, s.closest.where(), quoted(cells), rename)
	}
}
