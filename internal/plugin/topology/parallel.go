package topology

import (
	"fmt"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// circuit is what a row of the file and an existing Link can be compared by.
type circuit struct {
	// ends is FROM--TO, the name of the first Link between two sites.
	ends, name  ledger.LinkName
	description string
	capacity    ledger.Bandwidth
}

// matchKeys are the ways in which a row may match an existing Link, from the closest to the loosest.
// Each returns the fields that must be equal.
var matchKeys = []func(circuit) circuit{
	func(c circuit) circuit { return c },
	func(c circuit) circuit {
		return circuit{ends: c.ends, description: c.description, capacity: c.capacity}
	},
	func(c circuit) circuit { return circuit{ends: c.ends, description: c.description} },
	func(c circuit) circuit { return circuit{ends: c.ends} },
}

// nameParallelLinks gives unique names to links that are all named FROM--TO so far. A link that matches
// an existing Link takes its name. The others take the free numbers, in the order of the file.
func nameParallelLinks(links []plannedLink, existing []*v1alpha1.Link) {
	rows, counts := make([]circuit, len(links)), map[ledger.LinkName]int{}
	for i, l := range links {
		counts[l.name]++
		rows[i] = circuit{l.name, numbered(l.name, counts[l.name]), l.edge.label, l.capacity}
	}
	kept := matchExisting(rows, existing)

	taken, last := map[ledger.LinkName]bool{}, map[ledger.LinkName]int{}
	for _, link := range existing {
		taken[ledger.LinkName(link.Name)] = true
	}
	for i, row := range rows {
		for links[i].name = kept[i]; links[i].name == ""; {
			last[row.ends]++
			if name := numbered(row.ends, last[row.ends]); !taken[name] {
				links[i].name = name
			}
		}
	}
}

// matchExisting returns the name of the existing Link that each row matches, by the row's index.
// It leaves alone the Links that import did not make.
func matchExisting(rows []circuit, existing []*v1alpha1.Link) map[int]ledger.LinkName {
	kept, matched := map[int]ledger.LinkName{}, map[ledger.LinkName]bool{}
	for _, key := range matchKeys {
		candidates := map[circuit][]ledger.LinkName{}
		for _, link := range existing {
			if spec := convert.LinkSpec(link); !matched[spec.Name] && link.Annotations[fromLabelAnnotation] != "" {
				k := key(circuit{endsName(spec.From, spec.To), spec.Name, link.Annotations[labelAnnotation], spec.Capacity})
				candidates[k] = append(candidates[k], spec.Name)
			}
		}
		for i, row := range rows {
			if names := candidates[key(row)]; kept[i] == "" && len(names) > 0 {
				kept[i], matched[names[0]], candidates[key(row)] = names[0], true, names[1:]
			}
		}
	}
	return kept
}

func endsName(from, to ledger.SiteName) ledger.LinkName { return ledger.LinkName(from + "--" + to) }

// numbered cannot give the name of a Link between other sites, since no site's name has two hyphens in a row.
func numbered(ends ledger.LinkName, number int) ledger.LinkName {
	if number == 1 {
		return ends
	}
	return ledger.LinkName(fmt.Sprintf("%s--%d", ends, number))
}
