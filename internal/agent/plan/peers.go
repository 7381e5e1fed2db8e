package plan

import (
	"net/netip"
	"slices"

	"go4.org/netipx"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Peers is ranges of addresses, in order, that neither overlap nor touch.
type Peers []netipx.IPRange

var everywhere = []v1alpha1.CIDR{"0.0.0.0/0", "::/0"}

// peersOf returns a link's peers less its exceptions. They are empty if it names neither.
func peersOf(shaping *v1alpha1.Shaping) (Peers, *Problem) {
	included := shaping.Peers
	if len(included) == 0 {
		if len(shaping.ExceptPeers) == 0 {
			return nil, nil
		}
		included = everywhere
	}
	var builder netipx.IPSetBuilder
	for i, text := range slices.Concat(included, shaping.ExceptPeers) {
		switch prefix, err := netip.ParsePrefix(string(text)); {
		case err != nil:
			return nil, NewProblem(v1alpha1.ReasonInvalidPeers, "%q is not a range of addresses", text)
		case i < len(included):
			builder.AddPrefix(prefix)
		default:
			builder.RemovePrefix(prefix)
		}
	}
	set, _ := builder.IPSet() // every prefix is valid
	if len(set.Ranges()) == 0 {
		return nil, NewProblem(v1alpha1.ReasonInvalidPeers, "exceptPeers leaves none of the peers")
	}
	return set.Ranges(), nil
}

// Overlaps reports whether two links on one interface would have some of the same traffic.
func (p Peers) Overlaps(other Peers) bool {
	return len(p) == 0 || len(other) == 0 ||
		slices.ContainsFunc(p, func(r netipx.IPRange) bool { return slices.ContainsFunc(other, r.Overlaps) })
}

// Prefixes returns the same addresses as prefixes.
func (p Peers) Prefixes() (prefixes []netip.Prefix) {
	for _, r := range p {
		prefixes = r.AppendPrefixes(prefixes)
	}
	return prefixes
}
