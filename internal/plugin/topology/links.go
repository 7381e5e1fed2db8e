package topology

import (
	"cmp"
	"iter"
	"slices"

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

// plannedLink holds what is needed to make a Link. The API object takes ten times the memory, so
// it is made only when it is printed.
type plannedLink struct {
	name     ledger.LinkName
	capacity ledger.Bandwidth
	edge     *edge
	from, to *site
}

// planLinks returns the Links in order of name.
func (n *network) planLinks(names siteNames, capacities [][2]ledger.Bandwidth) []plannedLink {
	links := make([]plannedLink, 0, 2*len(n.edges))
	add := func(from, to *site, capacity ledger.Bandwidth, e *edge) {
		links = append(links, plannedLink{endsName(names[from.id], names[to.id]), capacity, e, from, to})
	}
	for i := range n.edges {
		e := &n.edges[i]
		add(&e.from, &e.to, capacities[i][0], e)
		if !e.directed {
			add(&e.to, &e.from, capacities[i][1], e)
		}
	}
	nameParallelLinks(links, n.options.Existing)
	slices.SortFunc(links, func(a, b plannedLink) int { return cmp.Compare(a.name, b.name) })
	return links
}

// Links makes the objects, one at a time.
func (r Result) Links() iter.Seq[*v1alpha1.Link] {
	return func(yield func(*v1alpha1.Link) bool) {
		for _, l := range r.links {
			link := convert.Link(ledger.LinkSpec{Name: l.name, From: r.names[l.from.id], To: r.names[l.to.id], Capacity: l.capacity})
			link.Labels = l.edge.linkLabels
			link.Annotations = map[string]string{fromLabelAnnotation: l.from.label, toLabelAnnotation: l.to.label}
			if l.edge.label != "" {
				link.Annotations[labelAnnotation] = l.edge.label
			}
			if !yield(link) {
				return
			}
		}
	}
}
