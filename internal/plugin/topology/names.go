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

// maxSlugBytes keeps a Link's name short enough for two sites, their suffixes and a number.
const maxSlugBytes = 48

// siteNames maps a site's ID to its name.
type siteNames map[string]ledger.SiteName

// nameSites gives each site a name that is valid in a Link's name. Sites whose
// labels give the same name all get a suffix, so no name depends on the order of the file.
func nameSites(edges []edge) siteNames {
	sites := map[string]site{}
	for _, e := range edges {
		sites[e.from.id], sites[e.to.id] = e.from, e.to
	}
	names := siteNames{}
	for id, n := range sites {
		names[id] = slugOf(n.label)
	}

	for round := 0; ; round++ {
		holders := map[ledger.SiteName]int{}
		for _, name := range names {
			holders[name]++
		}
		done := true
		for _, id := range slices.Sorted(maps.Keys(names)) {
			if name := names[id]; holders[name] > 1 || name == "" {
				suffix := slugOf(sites[id].suffix)
				if suffix == "" || round > 0 {
					sum := sha256.Sum256([]byte(strings.Repeat(id, round+1)))
					suffix = ledger.SiteName(hex.EncodeToString(sum[:3]))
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
func slugOf(label string) ledger.SiteName {
	name := slug.Make(strings.ReplaceAll(label, "_", " "))
	name = strings.Join(strings.FieldsFunc(name, func(r rune) bool { return r == '-' || r == '_' }), "-")
	return ledger.SiteName(strings.TrimRight(name[:min(len(name), maxSlugBytes)], "-"))
}
