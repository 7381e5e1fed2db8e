package topology

import (
	"slices"
	"strconv"
)

// noteDoubtfulHeader notes a header that could be the first link of a list with no header.
func (n *network) noteDoubtfulHeader(t *table) {
	linked := n.linkedSites()
	isSite := func(end int) bool { return linked[tableSite(string(t.header[end])).id] }
	isNumber := func(h heading) bool { return numberPattern.MatchString(string(h)) }
	if slices.ContainsFunc(t.header, isNumber) || t.speed == absent && (!n.options.hasClearEnds(t.header) || isSite(t.from) || isSite(t.to)) {
		n.notes.say("took %s for the header; if %s is a link, add a header above it", t.headerRow.where(), quoted(t.header))
	}
}

// noteUnreadColumns notes, once for each column, a quantity or a speed that is not the edge's own.
func (n *network) noteUnreadColumns(e edge, get fields) {
	parser := speedParser{decimalMark: '.', unit: n.options.Unit}
	stated, _ := parser.parse(e.speeds[0]) // if it cannot be read, every other speed is noted
	read := []string{e.from.label, e.to.label, e.label, e.speeds[0].text, e.speeds[len(e.speeds)-1].text}
	for i := 0; i < len(n.headings) && len(n.notedColumns) < maxColumnsOfAKind; i++ {
		h, text := n.headings[i], get(i)
		count, _ := strconv.Atoi(text)
		other, err := parser.parse(cell{text: text})
		switch {
		case slices.Contains(n.notedColumns, i) || h.isUse() || h.isOtherMeasure() || h.isMedium():
			continue
		case count > 1 && !h.isSpeed() && h.has("qty", "quantity", "count", "members", "waves"):
			n.notes.say("%.80q is %d on %s, but each %s counts once; if it is a bundle, give its whole speed", h, count, e.where, n.rowName)
		case err == nil && isOnlySpeed(text) && !slices.Contains(read, text) && !agree(other.rate, stated.rate):
			n.notes.say("%.80q holds speeds that are not read, such as %q on %s; to read them, name it with --capacity-column or --reverse-capacity-column", h, text, e.where)
		default:
			continue
		}
		n.notedColumns = append(n.notedColumns, i)
	}
}
