package plan

import (
	"math"
	"net/netip"

	"wayleave.dev/wayleave/internal/binding"
)

// Tag stands for a packet's sender once a tunnel or NAT has hidden the pod's address. It is the same
// on every link of a node. Its lowest bits are the lane that the packet takes where it has no grant,
// and an unreserved sender's has no others.
type Tag uint16

// UnknownSender is the tag of a packet that had lost its pod's address before the agent saw it.
const UnknownSender Tag = Reserved / 2

// mostTags is how many have the bit Reserved, and leave the bit TCPLanes for each packet to set.
const mostTags = Reserved / 2

// tag gives a tag to each reservation that has a class and pods, for as long as tags last. It goes
// by the reservation's hash, so that few change from one plan to the next.
func (p *Plan) tag(pods map[binding.Holder][]pod) {
	p.Tags = map[netip.Addr]Tag{}
	tags, taken := map[binding.Holder]Tag{}, map[Tag]bool{}
	free := func(tag Tag) bool { return tag&TCPLanes == 0 && !taken[tag] }
	for _, link := range p.Links() {
		for g := range link.Grants {
			name := link.Grants[g].Holder
			if tags[name] == 0 && len(pods[name]) > 0 && len(taken) < mostTags {
				tag := probe(name.String(), Reserved, math.MaxUint16, free)
				tags[name], taken[tag] = tag, true
				for _, pod := range pods[name] {
					p.Tags[pod.address] = tag
				}
			}
			link.Grants[g].Tag = tags[name]
		}
	}
}
