package topology

import (
	"slices"
	"strconv"
)

// doubtHeader notes a header that could be the first link of a list with no header.
func (n *network) doubtHeader(t *table) {
	linked := n.linkedNodes()
	isNode := func(end int) bool { return linked[tableNode(string(t.header[end])).id] }
	isNumber := func(h heading) bool { return numberPattern.MatchString(string(h)) }
	couldBeNodes := n.options.FromColumn == "" && !hasPlainEnds(t.header)
	doubtful := couldBeNodes && slices.ContainsFunc(t.header, isNumber)
	if t.speed == absent {
		doubtful = couldBeNodes && !hasSpelledEnds(t.header) || isNode(t.from) || isNode(t.to) || slices.ContainsFunc(t.header, isNumber)
	}
	if doubtful {
		n.notes.say("took %s for the header; if %s is a link, add a header above it", t.headerRow.where(), quoted(t.header))
	}
}

// doubtSpeed notes, once for each column, what an early row has beside its speed that could change it.
func (n *network) doubtSpeed(t *table, r row, e edge) {
	if len(n.edges) >= mostSampled || n.options.CapacityColumn != "" {
		return
	}
	parser := speedParser{decimalMark: '.', unit: n.options.Unit}
	stated, err := parser.parse(e.speeds[0])
	for i := 0; i < len(t.header) && err == nil && len(n.doubted) < mostAlike; i++ {
		h, text := t.header[i], r.get(i)
		if slices.Contains(n.doubted, i) || slices.Contains([]int{t.from, t.to, t.speed, t.reverse, t.label}, i) || h.isUse() || h.isOtherMeasure() || h.isMedium() {
			continue
		}
		if count, _ := strconv.Atoi(text); count > 1 && h.has("qty", "quantity", "count", "members", "waves") {
			n.doubted = append(n.doubted, i)
			n.notes.say("%.80q is %d on %s, but each row counts once; if the row is a bundle, give its whole speed", h, count, r.where())
		} else if !isOnlySpeed(text) {
			continue
		} else if other, err := parser.parse(cell{text: text}); err == nil && !agree(other.rate, stated.rate) {
			n.doubted = append(n.doubted, i)
			n.notes.say("%.80q holds other speeds, such as %q on %s; to read them, name it with --capacity-column or --reverse-capacity-column", h, text, r.where())
		}
	}
}
