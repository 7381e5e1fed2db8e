package topology

import (
	"fmt"
	"slices"
	"strings"
)

const (
	// maxRowBytes bounds one row of a list, or one node or edge in JSON.
	maxRowBytes = 1 << 20
	// maxLabelBytes keeps the annotations far below the API server's limit.
	maxLabelBytes = 4096
	// maxColumnsOfAKind is the most columns of one kind, such as status columns, that are read.
	maxColumnsOfAKind = 8
	// maxSampled is how many edges are searched for speeds under other headings.
	maxSampled = 20
)

var errRowTooLong = fmt.Errorf("it is longer than the limit of %d MiB", maxRowBytes>>20)

type site struct {
	// id identifies the site, and label is its name as the file writes it.
	id, label string
	// suffix distinguishes the site's name from others with a similar label.
	suffix string
}

// cell is the text of a speed, with the unit that its heading, another column or --unit gives it.
type cell struct{ text, unit string }

type edge struct {
	where    string
	from, to site
	label    string
	// speeds has one element for each direction, or one for both.
	speeds []cell
	// speedIsLabel says that the file states no speed, so speeds starts with the label.
	speedIsLabel bool
	// medium is the type of line, such as OC-3, which may imply a speed.
	medium string
	// directed is set if the graph format marks the edge as directed, and calledOneWay if one of its cells does.
	directed, calledOneWay bool
	// outOfService gives the edge a capacity of 0, whatever its speeds say.
	outOfService bool
	// labelTexts has the cell for each --label, and linkLabels the Kubernetes labels made from them.
	labelTexts []string
	linkLabels map[string]string
}

func (e edge) String() string { return fmt.Sprintf("%s (%q to %q)", e.where, e.from.label, e.to.label) }

// network is what every format is read into.
type network struct {
	options Options
	notes   notes
	edges   []edge
	// rows counts the rows or edges read, including skipped ones. rowName is what messages call one.
	rows    int
	rowName string
	// decimalMark is the format's own, or 0 if it could be either.
	decimalMark byte
	// storedNumbers says that a bare number with a point was written by a program,
	// whatever mark people typed in other cells.
	storedNumbers bool

	headings []heading
	statuses []statusColumn
	labels   []labelColumn
	// media and directions are the columns that may give the type of line, and say that it is one-way.
	media, directions []int
	// notedColumns holds the columns that noteUnreadColumns has noted.
	notedColumns []int
}

// fields returns the text of a row or an edge under the heading with some index.
type fields func(column int) string

// useHeadings finds the columns or attributes that mean the same in every format.
func (n *network) useHeadings(headings []heading) (err error) {
	n.headings = headings
	for i, h := range headings {
		if len(n.media) < maxColumnsOfAKind && h.isMedium() {
			n.media = append(n.media, i)
		}
		if len(n.directions) < maxColumnsOfAKind && h.isDirection() {
			n.directions = append(n.directions, i)
		}
	}
	if n.statuses, err = findStatuses(headings, n.options); err != nil {
		return err
	}
	n.labels, err = findLabels(headings, n.options.Labels)
	return err
}

// add keeps an edge, unless it is a self-loop. An edge that is out of service is kept too, so that
// applying the result takes its capacity away, and the parallel edges after it keep their numbers.
func (n *network) add(e edge, get fields) error {
	if e.from.id == e.to.id {
		n.notes.add("skipped %d self-loop(s)", "%.200s", e)
		return nil
	}
	if len(e.label)+len(e.from.label)+len(e.to.label) > maxLabelBytes {
		return fmt.Errorf("%s has labels of more than %d bytes", e.where, maxLabelBytes)
	}
	e.outOfService = n.isOutOfService(e, get)
	if i := slices.IndexFunc(n.media, func(column int) bool { return get(column) != "" }); i >= 0 {
		e.medium = get(n.media[i])
	}
	e.calledOneWay = e.calledOneWay || slices.ContainsFunc(n.directions, func(i int) bool { return n.headings[i].callsOneWay(get(i)) })
	for _, label := range n.labels {
		e.labelTexts = append(e.labelTexts, get(label.column))
	}
	if len(n.edges) < maxSampled && n.options.CapacityColumn == "" {
		n.noteUnreadColumns(e, get)
	}
	n.edges = append(n.edges, e)
	return nil
}

func (n *network) linkedSites() map[string]bool {
	linked := map[string]bool{}
	for _, e := range n.edges {
		linked[e.from.id], linked[e.to.id] = true, true
	}
	return linked
}

// tidy trims a text, and replaces each run of white space with one space.
func tidy(text string) string { return strings.Join(strings.Fields(text), " ") }
