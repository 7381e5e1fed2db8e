// Package topology turns GraphML files and spreadsheet link lists into Links. It never
// guesses a speed: what is missing or ambiguous is an error, unless an option settles it.
package topology

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// Annotations that keep what the file called things.
const (
	fromLabelAnnotation = "wayleave.dev/from-label"
	toLabelAnnotation   = "wayleave.dev/to-label"
	labelAnnotation     = "wayleave.dev/label"
)

const (
	// mostListed is how many edges a message names before it counts the rest.
	mostListed = 20
	// mostLabelBytes keeps the annotations far below the API server's limit.
	mostLabelBytes = 4096
)

// Options settles what a file leaves open. Each field is the flag of the same name.
type Options struct {
	Directed                                                    bool
	DefaultCapacity, Unit, DecimalMark                          string
	FromColumn, ToColumn, CapacityColumn, ReverseCapacityColumn string
}

type node struct {
	// id is what tells nodes apart, and label is what people call one.
	id, label string
	// suffix is what sets the node's name apart from others with a like label.
	suffix string
}

// cell is a speed as the file has it, and the unit that the file gives for it elsewhere.
type cell struct{ text, unit string }

type edge struct {
	where    string
	from, to node
	label    string
	// speeds has one element for each direction, or one for both.
	speeds   []cell
	directed bool
}

func (e edge) String() string { return fmt.Sprintf("%s (%q to %q)", e.where, e.from.label, e.to.label) }

// network is what both formats are read into.
type network struct {
	edges []edge
	// decimalMark is the format's own, or 0 if it could be either.
	decimalMark byte
}

// Import reads GraphML, or else a link list. Note receives warnings.
func Import(text []byte, options Options, note func(string)) ([]*v1alpha1.Link, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("the file is empty")
	}
	read := readTable
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")) {
		read = readGraphML
	}
	n, err := read(text, options, note)
	if err != nil {
		return nil, err
	}
	n.edges = slices.DeleteFunc(n.edges, func(e edge) bool {
		if e.from.id == e.to.id {
			note(fmt.Sprintf("skipped %s, which is a self-loop", e))
		}
		return e.from.id == e.to.id
	})
	if len(n.edges) == 0 {
		return nil, errors.New("the file has no links")
	}
	if i := slices.IndexFunc(n.edges, func(e edge) bool { return len(e.label)+len(e.from.label)+len(e.to.label) > mostLabelBytes }); i >= 0 {
		return nil, fmt.Errorf("%s has labels of more than %d bytes", n.edges[i].where, mostLabelBytes)
	}
	capacities, err := n.capacities(options, note)
	if err != nil {
		return nil, err
	}
	if !options.Directed && n.listsBothDirections() {
		note("every link is listed in both directions, and each row became two Links; if rows are one-way, use --directed")
	}
	return n.links(capacities, options.Directed), nil
}

// capacities returns each edge's capacity, forward and in reverse.
func (n *network) capacities(options Options, note func(string)) ([][2]ledger.Bandwidth, error) {
	parser, err := n.speedParser(options)
	if err != nil {
		return nil, err
	}
	var fallback ledger.Bandwidth
	if options.DefaultCapacity != "" {
		if fallback, err = parser.parse(cell{text: options.DefaultCapacity}); err != nil {
			return nil, fmt.Errorf("--default-capacity: %w", err)
		}
	}

	capacities := make([][2]ledger.Bandwidth, len(n.edges))
	var unsettled []string
	for i, e := range n.edges {
		for direction, speed := range e.speeds {
			capacity, err := parser.parse(speed)
			if errors.Is(err, errOutOfRange) {
				return nil, fmt.Errorf("%s: %w", e, err)
			}
			if err != nil {
				capacity, unsettled = fallback, append(unsettled, fmt.Sprintf("\n  %s: %v", e, err))
			}
			capacities[i][direction], capacities[i][1] = capacity, capacity
		}
	}
	if len(unsettled) == 0 {
		return capacities, nil
	}
	list := strings.Join(unsettled[:min(len(unsettled), mostListed)], "")
	if len(unsettled) > mostListed {
		list += fmt.Sprintf("\n  and %d more", len(unsettled)-mostListed)
	}
	if options.DefaultCapacity == "" {
		return nil, fmt.Errorf("%d speed(s) are missing or ambiguous; correct them, or give --default-capacity:%s", len(unsettled), list)
	}
	note(fmt.Sprintf("used the default capacity of %s for %d speed(s):%s", fallback, len(unsettled), list))
	return capacities, nil
}

func (n *network) listsBothDirections() bool {
	listed := map[[2]string]bool{}
	for _, e := range n.edges {
		listed[[2]string{e.from.id, e.to.id}] = true
	}
	return !slices.ContainsFunc(n.edges, func(e edge) bool { return e.directed || !listed[[2]string{e.to.id, e.from.id}] })
}

// links returns the Links in order of name, so that the order of rows does not matter.
func (n *network) links(capacities [][2]ledger.Bandwidth, directed bool) []*v1alpha1.Link {
	names := nameNodes(n.edges)
	var links []*v1alpha1.Link
	add := func(from, to node, capacity ledger.Bandwidth, label string) {
		link := convert.Link(ledger.LinkSpec{
			Name: ledger.LinkName(names[from.id] + "--" + names[to.id]), From: names[from.id], To: names[to.id], Capacity: capacity,
		})
		link.Annotations = map[string]string{fromLabelAnnotation: from.label, toLabelAnnotation: to.label}
		if label != "" {
			link.Annotations[labelAnnotation] = label
		}
		links = append(links, link)
	}
	for i, e := range n.edges {
		add(e.from, e.to, capacities[i][0], e.label)
		if !e.directed && !directed {
			add(e.to, e.from, capacities[i][1], e.label)
		}
	}

	// Parallel links are numbered in the order of the file, so that adding one at the end,
	// or changing a speed, renames none. No node's name has two hyphens in a row.
	slices.SortStableFunc(links, func(a, b *v1alpha1.Link) int { return cmp.Compare(a.Name, b.Name) })
	count := map[string]int{}
	for _, link := range links {
		if count[link.Name]++; count[link.Name] > 1 {
			link.Name += fmt.Sprintf("--%d", count[link.Name])
		}
	}
	return links
}
