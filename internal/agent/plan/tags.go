package plan

import (
	"hash/crc32"
	"net/netip"

	"k8s.io/apimachinery/pkg/types"
)

// Tag stands for a reservation on a packet that a tunnel wraps, which hides the pod's address. It is
// the same on every link of a node.
type Tag uint16

// MaxTag is the highest Tag. The numbers above it are left for the senders that have no reservation.
const MaxTag Tag = 0x7fff

// tag gives a tag to each reservation that has a class and pods, for as long as tags last. It is the
// first free one from the reservation's hash on, so that few change from one plan to the next.
func (p *Plan) tag(addresses map[types.NamespacedName][]netip.Addr) {
	p.Tags = map[netip.Addr]Tag{}
	tags, taken := map[types.NamespacedName]Tag{}, map[Tag]bool{}
	for _, i := range p.Interfaces {
		for _, link := range i.Links {
			for g := range link.Grants {
				name := link.Grants[g].Reservation
				if tags[name] == 0 && len(addresses[name]) > 0 && len(taken) < int(MaxTag) {
					tag := 1 + Tag(crc32.ChecksumIEEE([]byte(name.String()))%uint32(MaxTag))
					for taken[tag] {
						tag = 1 + tag%MaxTag
					}
					tags[name], taken[tag] = tag, true
					for _, address := range addresses[name] {
						p.Tags[address] = tag
					}
				}
				link.Grants[g].Tag = tags[name]
			}
		}
	}
}
