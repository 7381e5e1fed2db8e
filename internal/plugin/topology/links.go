package topology

import (
	"cmp"
	"fmt"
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

// links returns the Links in order of name, so that the order of rows does not matter.
func (n *network) links(capacities [][2]ledger.Bandwidth) []*v1alpha1.Link {
	names := nameNodes(n.edges)
	var links []*v1alpha1.Link
	add := func(from, to node, capacity ledger.Bandwidth, e edge) {
		link := convert.Link(ledger.LinkSpec{
			Name: ledger.LinkName(names[from.id] + "--" + names[to.id]), From: names[from.id], To: names[to.id], Capacity: capacity,
		})
		link.Annotations = map[string]string{fromLabelAnnotation: from.label, toLabelAnnotation: to.label}
		if e.label != "" {
			link.Annotations[labelAnnotation] = e.label
		}
		link.Labels = e.linkLabels
		links = append(links, link)
	}
	for i, e := range n.edges {
		add(e.from, e.to, capacities[i][0], e)
		if !e.directed {
			add(e.to, e.from, capacities[i][1], e)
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
