package topology

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"wayleave.dev/wayleave/internal/plugin/input"
)

var (
	// rulePattern matches the line that Markdown and SQL clients draw under a header.
	rulePattern = regexp.MustCompile(`^[-=+:| ]{3,}$`)
	// otherRowPattern matches a row of some other list, which ends in a number.
	otherRowPattern = regexp.MustCompile(`[,;|\t].*[,;|\t] *[0-9]`)
	// noSitePattern matches an empty cell, what people write for one, and what a formula that failed shows.
	noSitePattern = regexp.MustCompile(`(?i)^(?:[-–—]*|#?N/A|#(?:REF|VALUE|NULL|NUM|DIV/0|SPILL)!|#NAME\?)$`)
	datePattern   = regexp.MustCompile(`^(?:[12][0-9]{3}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][12][0-9]{3})(?:$|[ T])`)
)

// table is a list with one link in each row, whose header has been found.
type table struct {
	*columns
	headerRow row
	above     []row
	// next returns the rows below the header, and then io.EOF.
	next func() (row, error)
	// separator is 0 in a workbook.
	separator rune
	// cells counts the cells that have been read.
	cells int
}

type row struct {
	// noun is "line" in a text, and "row" in a workbook.
	noun   string
	number int
	cells  []string
	// merged holds the columns in which a workbook's cell is merged with the row above.
	merged []int
}

func (r row) where() string { return fmt.Sprintf("%s %d", r.noun, r.number) }

func (r row) get(column int) string {
	if column == absent || column >= len(r.cells) {
		return ""
	}
	return norm.NFC.String(tidy(strings.Map(dropInvisible, r.cells[column])))
}

func (r row) filled() []string {
	return slices.DeleteFunc(slices.Clone(r.cells), func(text string) bool { return strings.TrimSpace(text) == "" })
}

func (r row) size() (bytes int) {
	for _, text := range r.cells {
		bytes += len(text)
	}
	return bytes
}

func (r row) isComment() bool { return strings.HasPrefix(r.get(0), "#") }

func (n *network) readTable(t *table) error {
	if t.separator == ',' {
		n.decimalMark = '.'
	}
	if err := n.useHeadings(t.header); err != nil {
		return err
	}
	for _, r := range t.above {
		if text := strings.Join(r.filled(), " "); len(r.filled()) > 1 && t.separator != ' ' || containsSpeed(text) || t.isAsWide(r) || otherRowPattern.MatchString(text) {
			n.notes.add("skipped %d row(s) above the header on "+t.headerRow.where(), "%s: %.200q", r.where(), text)
		}
	}
	for {
		r, err := t.next()
		if errors.Is(err, io.EOF) {
			n.noteDoubtfulHeader(t)
			return nil
		}
		if err == nil {
			err = n.readRow(t, r)
		}
		if err != nil {
			return err
		}
	}
}

func (t *table) isAsWide(r row) bool {
	return len(r.cells) == len(t.header) && len(r.filled()) == len(t.header) && !r.isComment()
}

func (n *network) readRow(t *table, r row) error {
	if t.cells += len(r.cells); t.cells > input.MaxValues {
		return input.ErrTooManyValues
	}
	filled := r.filled()
	if len(filled) == 0 || slices.EqualFunc(t.header, r.cells, heading.is) || rulePattern.MatchString(strings.Join(filled, "")) {
		return nil
	}
	if n.rows++; n.rows > input.MaxRows {
		return input.ErrTooManyRows
	}
	if r.isComment() && !t.isNumbered() || len(filled) == 1 {
		n.notes.add("skipped %d row(s) that are comments or have one cell", "%s is not a link: %.200q", r.where(), strings.Join(filled, " "))
		return nil
	}
	if t.continues(r) {
		n.notes.add("skipped %d row(s) whose ends and speed are merged with those above", "%s: %.200q", r.where(), strings.Join(filled, " "))
		return nil
	}
	if err := t.checkShape(r); err != nil {
		return fmt.Errorf("%s: %w", r.where(), err)
	}
	e := t.edge(r, n.options)
	if n.options.FromColumn == "" && datePattern.MatchString(e.from.label) && datePattern.MatchString(e.to.label) {
		return fmt.Errorf("%.200s: %q and %q hold dates; name the ends among %s with --from-column and --to-column", e, t.header[t.from], t.header[t.to], quoted(t.header))
	}
	if !noSitePattern.MatchString(e.from.label) && !noSitePattern.MatchString(e.to.label) {
		return n.add(e, r.get)
	}
	// Inventories list circuits to the internet or to a provider's cloud with only one end.
	n.notes.add("skipped %d row(s) that do not name both ends", "%.200s", e)
	return nil
}

// isNumbered reports whether the first column numbers the rows, so that "#1" does not start a comment.
func (t *table) isNumbered() bool {
	return strings.HasPrefix(string(t.header[0]), "#") && t.from != 0 && t.to != 0
}

// continues reports whether merged cells make a row part of the link or the header above it.
func (t *table) continues(r row) bool {
	return slices.Contains(r.merged, t.from) && slices.Contains(r.merged, t.to) && (r.get(t.speed) == "" || slices.Contains(r.merged, t.speed))
}

func (t *table) checkShape(r row) error {
	holdsARow := func(text string) bool {
		return strings.Contains(text, "\n") && strings.Count(text, string(t.separator)) >= len(t.header)-1
	}
	switch {
	case t.separator == 0: // a workbook's cells cannot slip out of their columns
	case len(r.cells) > len(t.header) && tidy(strings.Join(r.cells[len(t.header):], "")) != "":
		return fmt.Errorf("it has more cells than the header; quote any cell that holds a %q", t.separator)
	case slices.ContainsFunc(r.cells, holdsARow):
		return errors.New("a quoted cell runs on into the next rows; close its quote")
	}
	return nil
}

func (c *columns) edge(r row, options Options) edge {
	e := edge{
		where: r.where(), from: tableSite(r.get(c.from)), to: tableSite(r.get(c.to)), label: r.get(c.label),
		speeds: []cell{{}}, calledOneWay: slices.ContainsFunc(r.cells, meansOneWay),
	}
	if c.speed != absent {
		e.speeds[0] = cell{r.get(c.speed), options.unitFor(r.get(c.speedUnit.column), c.speedUnit.headed)}
	}
	if c.reverse != absent {
		e.speeds = append(e.speeds, cell{r.get(c.reverse), options.unitFor(r.get(c.reverseUnit.column), c.reverseUnit.headed)})
	}
	return e
}

// tableSite treats labels that differ only in case as the same site.
func tableSite(label string) site { return site{id: cases.Fold().String(label), label: label} }

// dropInvisible removes what pasting from a web page leaves behind.
func dropInvisible(r rune) rune {
	if strings.ContainsRune("\u200b\u200e\u200f\u2060\ufeff\u00ad", r) {
		return -1
	}
	return r
}
