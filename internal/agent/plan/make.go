package plan

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// FrameBytes is the size of a full Ethernet frame, as the kernel counts it.
const FrameBytes = 1514

// What one interface may have. The kernel numbers at most 32,767 queues on it.
const (
	mostLinks  = 120
	mostGrants = 16_000
)

// Shares of a link's line rate, in thousandths.
const (
	// topShare is under the whole, so that the queue forms here, where it can be ordered, and
	// not in a modem further on. It covers the framing of full-size segments that are split off
	// later. Only a link that is all but fully booked goes above it.
	topShare  = 985
	nodeShare = 10
	// laneShare is that of all the Queues together. With Node's, it is the least that the rest can have.
	laneShare = 40
)

// Objects is what a plan is made from. Make changes none of it.
type Objects struct {
	Now  time.Time
	Node string
	// Links holds those that select the node.
	Links        []*v1alpha1.Link
	Reservations []*v1alpha1.PathReservation
	Pods         []*corev1.Pod
	Network      Network
}

// Network is what a plan needs to know of the node's routes and interfaces.
type Network interface {
	// InterfaceTo returns the interface by which the node reaches some peers, for a Link that names none.
	InterfaceTo(Peers) (v1alpha1.InterfaceName, *Problem)
	// NextHop returns the router by which the node reaches an address, or the zero value.
	NextHop(netip.Addr) netip.Addr
	// TunnelBytes returns the most that any of the node's tunnels adds to a packet.
	TunnelBytes() int
}

// Make returns the wanted state. Each class keeps the number that it had in the previous plan.
func Make(objects Objects, previous Plan) Plan {
	p := Plan{Problems: map[v1alpha1.LinkName]*Problem{}}
	inForce := binding.InForceAt(objects.Now, objects.Reservations)
	holders, pods := activeGrants(inForce), podsByHolder(objects.Pods, inForce, objects.Now)
	local := podsOn(objects.Node, pods)
	type wanted struct {
		*v1alpha1.Link
		peers Peers
	}
	byInterface, from := map[v1alpha1.InterfaceName][]wanted{}, map[v1alpha1.InterfaceName]v1alpha1.InterfaceName{}
	for _, link := range slices.SortedFunc(slices.Values(objects.Links), byAge) {
		name := link.Spec.Shaping.Interface
		peers, problem := peersOf(link.Spec.Shaping)
		if problem == nil && name == "" {
			name, problem = objects.Network.InterfaceTo(peers)
		}
		if problem != nil {
			p.Problems[v1alpha1.LinkName(link.Name)] = problem
			continue
		}
		if link.Spec.Shaping.Direction == v1alpha1.DirectionIn {
			from[detourOf(name)], name = name, detourOf(name)
		}
		byInterface[name] = append(byInterface[name], wanted{link, peers})
	}

	for _, name := range slices.Sorted(maps.Keys(byInterface)) {
		i, room := Interface{Name: name, From: from[name]}, mostGrants
		for _, object := range byInterface[name] {
			link := Link{Name: v1alpha1.LinkName(object.Name), Peers: object.peers, DSCP: uint8(object.Spec.Shaping.DSCP), Shared: convert.Shared(object.Link)}
			if problem := i.refuses(&link); problem != nil {
				p.Problems[link.Name] = problem
				continue
			}
			if len(link.Peers) == 0 {
				link.Unclassified.ID = DefaultClass
			}
			link.OnlyWay = len(link.Peers) > 0 && (link.Shared || object.Spec.Shaping.Interface == "")
			if link.Grants = slices.DeleteFunc(holders[link.Name], func(g Grant) bool {
				return link.Shared && len(local[g.Holder]) == 0
			}); len(link.Grants) > room {
				p.Problems[link.Name] = NewProblem(v1alpha1.ReasonLimitExceeded,
					"%s may have %d active grants, so the smallest %d of this link's are not shaped", i.Outer(), mostGrants, len(link.Grants)-room)
				slices.SortStableFunc(link.Grants, func(a, b Grant) int { return cmp.Compare(b.Rate, a.Rate) })
				link.Grants = link.Grants[:room]
			}
			room -= len(link.Grants)
			link.share(convert.Bandwidth(object.Spec.Shaping.LineRate), convert.Bandwidth(object.Spec.Capacity), objects.Network.TunnelBytes())
			i.Links = append(i.Links, link)
		}
		i.number(previous)
		for l := range i.Links {
			if link := &i.Links[l]; link.Shared {
				link.place(local, objects)
			} else {
				link.place(pods, objects)
			}
		}
		p.Interfaces = append(p.Interfaces, i)
	}
	p.tag(pods)
	return p
}

func byAge(a, b *v1alpha1.Link) int {
	return cmp.Or(a.CreationTimestamp.Compare(b.CreationTimestamp.Time), cmp.Compare(a.Name, b.Name))
}

// activeGrants returns each link's grants, in order of name.
func activeGrants(inForce binding.InForce) map[v1alpha1.LinkName][]Grant {
	holders, grants := maps.Collect(inForce.Holders()), map[v1alpha1.LinkName][]Grant{}
	for _, holder := range slices.SortedFunc(maps.Keys(holders), func(a, b binding.Holder) int {
		return cmp.Or(cmp.Compare(a.Namespace, b.Namespace), cmp.Compare(a.Name, b.Name))
	}) {
		r := holders[holder]
		grant := Grant{Class: Class{Rate: convert.Bandwidth(r.Status.Grant.Bandwidth)}, Holder: holder, Reservation: types.NamespacedName{Namespace: r.Namespace, Name: r.Name}}
		links := convert.HeldLinks(r.Status.Grant)
		for i, link := range links {
			if grant.Rate > 0 && slices.Index(links, link) == i {
				grants[link] = append(grants[link], grant)
			}
		}
	}
	return grants
}

// refuses returns why a link cannot join those that an interface has, or nil.
func (i *Interface) refuses(link *Link) *Problem {
	for _, older := range i.Links {
		if link.Peers.Overlaps(older.Peers) {
			return NewProblem(v1alpha1.ReasonPeersOverlap, "the older link %s has some of the same traffic on %s; give both peers that do not overlap", older.Name, i.Outer())
		}
	}
	if len(i.Links) == mostLinks {
		return NewProblem(v1alpha1.ReasonLimitExceeded, "%s already has %d links", i.Outer(), mostLinks)
	}
	return nil
}

// share gives the classes their rates. Each grant gets enough more to carry a tunnel's header on
// full-size packets, as far as the capacity allows. Grants pass the capacity themselves only until a
// forced shrink is repaired, or a victim's status arrives.
func (l *Link) share(lineRate, capacity ledger.Bandwidth, tunnelBytes int) {
	var asked, granted ledger.Bandwidth
	for i := range l.Grants {
		l.Grants[i].Rate = min(l.Grants[i].Rate, lineRate)
		asked += l.Grants[i].Rate
	}
	scale := min(FrameBytes/float64(FrameBytes-tunnelBytes), float64(capacity)/float64(asked))
	for i := range l.Grants {
		l.Grants[i].Rate = max(1, ledger.Bandwidth(float64(l.Grants[i].Rate)*scale))
		granted += l.Grants[i].Rate
	}
	l.Top.Rate, l.Node.Rate = max(lineRate*topShare/1000, granted+lineRate-capacity), lineRate*nodeShare/1000
	l.LineRate = lineRate
	l.RestRate = max(1, l.Top.Rate-granted)
	l.Server.Rate, l.Unclassified.Rate = l.laneRate(), l.laneRate()
}

// place records the addresses of the grants' pods, and of the other nodes that those run on. A node
// masquerades as the address that it has on the way here, which is usually the next hop to its pods.
func (l *Link) place(pods map[binding.Holder][]pod, objects Objects) {
	l.Pods, l.OtherNodes = map[netip.Addr]ClassID{}, map[netip.Addr]string{}
	type nodeFamily struct {
		node string
		bits int
	}
	seen := map[nodeFamily]bool{}
	for _, grant := range l.Grants {
		for _, pod := range pods[grant.Holder] {
			l.Pods[pod.address] = grant.ID
			key := nodeFamily{pod.Spec.NodeName, pod.address.BitLen()}
			if key.node == objects.Node || seen[key] {
				continue
			}
			seen[key] = true
			for _, address := range append(pod.nodeAddresses(), objects.Network.NextHop(pod.address)) {
				if address.IsValid() {
					l.OtherNodes[address] = key.node
				}
			}
		}
	}
}
