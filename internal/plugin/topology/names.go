package topology

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/gosimple/slug"

	"wayleave.dev/wayleave/internal/ledger"
)

// mostSlugBytes leaves room in a Link's name for two nodes, their suffixes and a number.
const mostSlugBytes = 48

// nodeNames goes by a node's ID.
type nodeNames map[string]ledger.NodeName

// nameNodes gives each node a name that is valid in a Link's name. Nodes whose
// labels come out alike all get a suffix, so no name depends on the order of the file.
func nameNodes(edges []edge) nodeNames {
	nodes := map[string]node{}
	for _, e := range edges {
		nodes[e.from.id], nodes[e.to.id] = e.from, e.to
	}
	names := nodeNames{}
	for id, n := range nodes {
		names[id] = slugOf(n.label)
	}

	for round := 0; ; round++ {
		holders := map[ledger.NodeName]int{}
		for _, name := range names {
			holders[name]++
		}
		done := true
		for _, id := range slices.Sorted(maps.Keys(names)) {
			if name := names[id]; holders[name] > 1 || name == "" {
				suffix := slugOf(nodes[id].suffix)
				if suffix == "" || round > 0 {
					sum := sha256.Sum256([]byte(strings.Repeat(id, round+1)))
					suffix = ledger.NodeName(hex.EncodeToString(sum[:3]))
				}
				if name == "" {
					name = "node"
				}
				names[id], done = name+"-"+suffix, false
			}
		}
		if done {
			return names
		}
	}
}

// slugOf transliterates a label to lower-case ASCII words joined by single hyphens.
func slugOf(label string) ledger.NodeName {
	name := slug.Make(strings.ReplaceAll(label, "_", " "))
	name = strings.Join(strings.FieldsFunc(name, func(r rune) bool { return r == '-' || r == '_' }), "-")
	return ledger.NodeName(strings.TrimRight(name[:min(len(name), mostSlugBytes)], "-"))
}
