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
	couldBeSites := n.options.FromColumn == "" && !hasPlainEnds(t.header)
	doubtful := couldBeSites && slices.ContainsFunc(t.header, isNumber)
	if t.speed == absent {
		doubtful = couldBeSites && !hasSpelledEnds(t.header) || isSite(t.from) || isSite(t.to) || slices.ContainsFunc(t.header, isNumber)
	}
	if doubtful {
		n.notes.say("took %s for the header; if %s is a link, add a header above it", t.headerRow.where(), quoted(t.header))
	}
}

// noteOtherSpeeds notes, once for each column, a quantity or a second speed in one of the first rows.
func (n *network) noteOtherSpeeds(t *table, r row, e edge) {
	if len(n.edges) >= maxSampled || n.options.CapacityColumn != "" {
		return
	}
	parser := speedParser{decimalMark: '.', unit: n.options.Unit}
	stated, err := parser.parse(e.speeds[0])
	for i := 0; i < len(t.header) && err == nil && len(n.notedColumns) < maxColumnsOfAKind; i++ {
		h, text := t.header[i], r.get(i)
		if slices.Contains(n.notedColumns, i) || slices.Contains([]int{t.from, t.to, t.speed, t.reverse, t.label}, i) || h.isUse() || h.isOtherMeasure() || h.isMedium() {
			continue
		}
		if count, _ := strconv.Atoi(text); count > 1 && h.has("qty", "quantity", "count", "members", "waves") {
			n.notedColumns = append(n.notedColumns, i)
			n.notes.say("%.80q is %d on %s, but each row counts once; if the row is a bundle, give its whole speed", h, count, r.where())
		} else if !isOnlySpeed(text) {
			continue
		} else if other, err := parser.parse(cell{text: text}); err == nil && !agree(other.rate, stated.rate) {
			n.notedColumns = append(n.notedColumns, i)
			n.notes.say("%.80q holds other speeds, such as %q on %s; to read them, name it with --capacity-column or --reverse-capacity-column", h, text, r.where())
		}
	}
}
