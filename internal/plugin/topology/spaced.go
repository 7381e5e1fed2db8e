package topology

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// spacedText is a position in a list whose cells are separated by spaces. A copy of it can read ahead.
type spacedText struct {
	rest   []byte
	number int
}

// next returns the next line that is not blank, or io.EOF.
func (t *spacedText) next() (spacedLine, error) {
	for len(t.rest) > 0 {
		var line []byte
		line, t.rest, _ = bytes.Cut(t.rest, []byte("\n"))
		if t.number++; len(line) > maxRowBytes {
			return spacedLine{}, fmt.Errorf("line %d: %w", t.number, errRowTooLong)
		}
		if len(bytes.TrimSpace(line)) > 0 {
			return spacedLine{t.number, strings.ReplaceAll(string(line), "\u00a0", " ")}, nil
		}
	}
	return spacedLine{}, io.EOF
}

// rows returns the remaining lines, each split to fit the header.
func (t *spacedText) rows(headerStarts []int, unitsApart bool) func() (row, error) {
	ahead := *t
	return func() (row, error) {
		line, err := ahead.next()
		if err != nil {
			return row{}, err
		}
		return line.fit(headerStarts, unitsApart)
	}
}

// spaced finds the header of a list whose cells are separated by spaces. The words of a title
// can look like a header, so a line that names a speed column is preferred to an earlier one that does not.
func (s *headerSearch) spaced(text []byte) (*table, error) {
	var above []row
	var fallback *table
	var refusal error
	lines := &spacedText{rest: text}
	for range maxTitleRows {
		line, err := lines.next()
		if err != nil || len(text)-len(lines.rest) > headBytes {
			break
		}
		words, _ := line.split(singlePattern)
		t, err := s.spacedHeader(lines, line, above)
		switch {
		case err != nil:
			refusal = err
		case t != nil && t.speed != absent && lines.nextFits(t.header):
			return t, nil
		case t != nil && (fallback == nil || t.speed != absent):
			fallback = t
		case t != nil:
		case !strings.ContainsAny(line.text, ",;|\t"):
			s.rememberClosest(words)
		}
		above = append(above, words)
	}
	if fallback != nil {
		return fallback, nil
	}
	return nil, refusal
}

func (s *headerSearch) spacedHeader(below *spacedText, line spacedLine, above []row) (t *table, err error) {
	// Programs write the header as a comment.
	line.text = markerPattern.ReplaceAllString(line.text, "$1 $2")
	for _, pattern := range []*regexp.Regexp{linedUpPattern, singlePattern} {
		r, starts := line.split(pattern)
		c, tryErr := s.try(r, above)
		if c != nil && tryErr == nil && !slices.ContainsFunc(r.cells, isProse) {
			return &table{columns: c, headerRow: r, above: above, next: below.rows(starts, slices.ContainsFunc(c.header, heading.isUnit)), separator: ' '}, nil
		}
		err = cmp.Or(err, tryErr)
	}
	return nil, err
}

// nextFits reports whether the next line has as many cells as a header.
func (t *spacedText) nextFits(header []heading) bool {
	_, err := t.rows(make([]int, len(header)), true)()
	return err == nil
}

// isProse reports whether a word shows its line to be a sentence, as in "Capacity of links from Oslo to Bergen".
func isProse(word string) bool {
	return slices.Contains([]string{"the", "of", "and", "with", "for", "links", "are", "is"}, strings.ToLower(word))
}
