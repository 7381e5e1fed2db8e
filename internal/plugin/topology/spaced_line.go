package topology

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Spaces separate cells in two ways. Where columns are lined up, a cell may hold
// single spaces, as in New York. A word in brackets belongs to the one before it.
var (
	linedUpPattern = regexp.MustCompile(`"[^"]*"|[^\s]+(?: [^\s"]+)*`)
	singlePattern  = regexp.MustCompile(`"[^"]*"|[^\s]+(?: [(\[][^\s]+[)\]])?`)

	// amountPattern matches what stands before a unit, even in a range or a bundle.
	amountPattern = regexp.MustCompile(`^[^\p{L}]*(?:x[^\p{L}]*)?[0-9]$`)
	markerPattern = regexp.MustCompile(`^(\s*)[#%](.*)`)
	remarkPattern = regexp.MustCompile(`\s#\s[^"]*$`)
)

// spacedLine is a line of a list whose cells are separated by spaces.
type spacedLine struct {
	number int
	text   string
}

// split returns a line's cells, and the position in characters at which each starts.
func (l spacedLine) split(pattern *regexp.Regexp) (r row, starts []int) {
	r = row{noun: "line", number: l.number}
	position, offset := 0, 0
	for _, span := range pattern.FindAllStringIndex(l.text, -1) {
		position, offset = position+utf8.RuneCountInString(l.text[offset:span[0]]), span[0]
		text := l.text[span[0]:span[1]]
		if len(text) > 1 && text[0] == '"' && text[len(text)-1] == '"' {
			text = text[1 : len(text)-1]
		}
		r.cells, starts = append(r.cells, text), append(starts, position)
	}
	return r, starts
}

func (l spacedLine) isComment() bool { return markerPattern.MatchString(l.text) }

// fit splits a line into as many cells as the header has. Spaces do not show an empty cell,
// so a line may have fewer only if each stands right below its heading. UnitsApart says that units have a column.
func (l spacedLine) fit(headerStarts []int, unitsApart bool) (row, error) {
	if l.isComment() || rulePattern.MatchString(l.text) {
		return row{noun: "line", number: l.number, cells: []string{strings.TrimSpace(l.text)}}, nil
	}
	l.text = remarkPattern.ReplaceAllString(l.text, "")
	linedUp, starts := l.split(linedUpPattern)
	if len(linedUp.cells) == len(headerStarts) {
		return linedUp, nil
	}
	if placed, ok := alignWithHeader(linedUp, starts, headerStarts); ok {
		return placed, nil
	}
	words, _ := l.split(singlePattern)
	if len(words.cells) > len(headerStarts) || !unitsApart {
		words.cells = rejoinSpeeds(words.cells)
	}
	if len(words.cells) == len(headerStarts) || len(words.cells) == 1 {
		return words, nil
	}
	return row{}, fmt.Errorf(`line %d has %d cells, and the header has %d; put quotes around a cell that holds a space, and write an empty one as ""`,
		l.number, len(words.cells), len(headerStarts))
}

// alignWithHeader puts each cell below the heading that starts where it does.
func alignWithHeader(r row, starts, headerStarts []int) (row, bool) {
	cells := make([]string, len(headerStarts))
	for i, start := range starts {
		column, found := slices.BinarySearch(headerStarts, start)
		if !found {
			return r, false
		}
		cells[column] = r.cells[i]
	}
	r.cells = cells
	return r, len(starts) > 1
}

// rejoinSpeeds makes one cell again of a number and its unit, as in 10 Gbps.
func rejoinSpeeds(words []string) []string {
	var cells []string
	isUnit := func(word string) bool {
		_, err := parseUnit(word)
		return err == nil && !strings.EqualFold(word, "b")
	}
	for i, word := range words {
		if i > 1 && amountPattern.MatchString(words[i-1]) && isUnit(word) {
			cells[len(cells)-1] += " " + word
		} else {
			cells = append(cells, word)
		}
	}
	return cells
}
