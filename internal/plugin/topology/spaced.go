package topology

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// spacedLines returns the lines that are not blank, and then io.EOF.
func spacedLines(text []byte) func() (spacedLine, error) {
	number, cells := 0, 0
	return func() (spacedLine, error) {
		for len(text) > 0 {
			var line []byte
			line, text, _ = bytes.Cut(text, []byte("\n"))
			number++
			if cells++; cells > input.MaxValues {
				return spacedLine{}, input.ErrTooManyValues
			}
			if len(line) > maxRowBytes {
				return spacedLine{}, fmt.Errorf("line %d: %w", number, errRowTooLong)
			}
			if words := len(bytes.Fields(line)); words > 0 {
				cells += words
				return spacedLine{number, strings.ReplaceAll(string(line), "\u00a0", " ")}, nil
			}
		}
		return spacedLine{}, io.EOF
	}
}

// spaced finds the header of a list whose cells are separated by spaces. The words of a title
// can look like a header, so a line that names a speed column is preferred to an earlier one that does not.
func (s *headerSearch) spaced(text []byte) (*table, error) {
	var above []row
	var fallback *table
	var refusal error
	next := spacedLines(text[:min(len(text), headBytes)])
	for range maxTitleRows {
		line, err := next()
		if err != nil {
			break
		}
		words, _ := line.split(singlePattern)
		if len(words.cells) > maxColumns {
			break
		}
		t, err := s.spacedHeader(text, line, above)
		switch {
		case err != nil:
			refusal = err
		case t != nil && t.speed != absent && fitsNextLine(text, t):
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

func (s *headerSearch) spacedHeader(text []byte, line spacedLine, above []row) (t *table, err error) {
	// Programs write the header as a comment.
	line.text = markerPattern.ReplaceAllString(line.text, "$1 $2")
	for _, pattern := range []*regexp.Regexp{linedUpPattern, singlePattern} {
		r, starts := line.split(pattern)
		c, tryErr := s.try(r, above)
		if c != nil && tryErr == nil && !slices.ContainsFunc(r.cells, isProse) {
			return &table{columns: c, headerRow: r, above: above, next: spacedRows(text, line.number, starts, slices.ContainsFunc(c.header, heading.isUnit)), separator: ' '}, nil
		}
		err = cmp.Or(err, tryErr)
	}
	return nil, err
}

// fitsNextLine reports whether the line below a header has as many cells.
func fitsNextLine(text []byte, t *table) bool {
	_, err := spacedRows(text, t.headerRow.number, make([]int, len(t.header)), true)()
	return err == nil
}

// isProse reports whether a word shows its line to be a sentence, as in "Capacity of links from Oslo to Bergen".
func isProse(word string) bool {
	return slices.Contains([]string{"the", "of", "and", "with", "for", "links", "are", "is"}, strings.ToLower(word))
}

func spacedRows(text []byte, headerLine int, headerStarts []int, unitsApart bool) func() (row, error) {
	next := spacedLines(text)
	return func() (row, error) {
		for {
			line, err := next()
			if err != nil {
				return row{}, err
			}
			if line.number > headerLine {
				return line.fit(headerStarts, unitsApart)
			}
		}
	}
}
