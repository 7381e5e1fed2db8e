package plan_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/cluster"
)

var now = time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)

func link(name string, peers ...v1alpha1.CIDR) *v1alpha1.Link {
	return cluster.ShapedLink(name, "180M", "200M", "wan", peers...)
}

func granted(name, bandwidth string, path ...v1alpha1.LinkName) *v1alpha1.PathReservation {
	r := cluster.Reservation("team", name, "1P", 1, path...) // the spec counts for nothing
	r.Status.Grant = &v1alpha1.Grant{Path: path, Bandwidth: resource.MustParse(bandwidth)}
	r.Status.Conditions = []metav1.Condition{{Type: v1alpha1.ConditionActive, Status: metav1.ConditionTrue}}
	return r
}

func pod(reservation string, addresses ...string) *corev1.Pod {
	p := cluster.LabelledPod("team", "pod", reservation)
	for _, address := range addresses {
		p.Status.PodIPs = append(p.Status.PodIPs, corev1.PodIP{IP: address})
	}
	return p
}

func with[T any](object T, change func(T)) T {
	change(object)
	return object
}

// network has no routes, but for one next hop.
type network struct {
	plan.Network
	nextHop     netip.Addr
	tunnelBytes int
}

func (n network) NextHop(netip.Addr) netip.Addr { return n.nextHop }
func (n network) TunnelBytes() int              { return n.tunnelBytes }

func on(node, address string) func(*corev1.Pod) {
	return func(p *corev1.Pod) { p.Spec.NodeName, p.Status.HostIPs = node, []corev1.HostIP{{IP: address}} }
}

type (
	links        = []*v1alpha1.Link
	reservations = []*v1alpha1.PathReservation
	pods         = []*corev1.Pod
)

func TestMake(t *testing.T) {
	const withVideo = "up on wan []: 197M, rest 77M, node 2M\n"
	video := reservations{granted("video", "120M", "elsewhere", "up")}
	for name, tc := range map[string]struct {
		objects plan.Objects
		want    string
	}{
		"nothing": {plan.Objects{Reservations: video}, ""},
		"pods of both families share a grant": {
			plan.Objects{Links: links{link("up")}, Reservations: video, Pods: pods{pod("video", "10.0.0.2", "fd00::2"), pod("video", "::ffff:10.0.0.1"), pod("other", "10.0.0.3")}},
			withVideo + "  team/video 120M [10.0.0.1 10.0.0.2 fd00::2]",
		},
		"a way back": {
			plan.Objects{Links: links{link("up")}, Reservations: reservations{with(granted("video", "120M", "down"), func(r *v1alpha1.PathReservation) {
				r.Status.Grant.ReturnPath = []v1alpha1.LinkName{"up"}
			})}, Pods: pods{pod("video", "10.0.0.1")}},
			withVideo + "  team/video 120M [10.0.0.1]",
		},
		"other nodes that run a grant's pods": {
			plan.Objects{Node: "here", Network: network{nextHop: netip.MustParseAddr("172.16.0.2")}, Links: links{link("up")}, Reservations: video, Pods: pods{
				with(pod("video", "10.0.0.1"), on("here", "192.0.2.1")), with(pod("video", "10.0.0.2"), on("there", "192.0.2.2")), with(pod("other", "10.0.0.3"), on("far", "192.0.2.3")),
			}},
			withVideo + "  team/video 120M [10.0.0.1 10.0.0.2]\n  from map[172.16.0.2:there 192.0.2.2:there]",
		},
		"a grant has room for a tunnel's header": {
			plan.Objects{Network: network{tunnelBytes: 50}, Links: links{link("up")}, Reservations: reservations{granted("video", "146400k", "up")}},
			"up on wan []: 197M, rest 45.6M, node 2M\n  team/video 151.4M []",
		},
		"but only within the capacity": {
			plan.Objects{Network: network{tunnelBytes: 50}, Links: links{link("up")}, Reservations: reservations{granted("a", "89M", "up"), granted("b", "89M", "up")}},
			"up on wan []: 200M, rest 20M, node 2M\n  team/a 90M []\n  team/b 90M []",
		},
		"a window that has not opened": {
			plan.Objects{Links: links{link("up")}, Reservations: reservations{with(granted("later", "1M", "up"), func(r *v1alpha1.PathReservation) {
				r.Status.Conditions[0].Status = metav1.ConditionFalse
			})}},
			"up on wan []: 197M, rest 197M, node 2M",
		},
		"pods that have no claim": {
			plan.Objects{Links: links{link("up")}, Reservations: video, Pods: pods{
				with(pod("video", "10.0.0.1"), func(p *corev1.Pod) { p.Namespace = "other" }),
				with(pod("video", "10.0.0.2"), func(p *corev1.Pod) { p.Spec.HostNetwork = true }),
				with(pod("video", "10.0.0.3"), func(p *corev1.Pod) { p.Status.Phase = corev1.PodSucceeded }),
				with(pod("video", "10.0.0.4"), func(p *corev1.Pod) { p.Status.Phase = corev1.PodFailed }),
				with(pod("video", "10.0.0.5"), func(p *corev1.Pod) { p.DeletionTimestamp = cluster.At(now) }),
				with(pod("video", "10.0.0.6"), func(p *corev1.Pod) {
					p.Status.Conditions = []corev1.PodCondition{{Type: corev1.PodReadyToStartContainers, Status: corev1.ConditionFalse}}
				}),
				pod("video", "not an address"),
				with(pod("video", "10.0.0.7"), func(p *corev1.Pod) { p.DeletionTimestamp = cluster.At(now.Add(time.Second)) }),
			}},
			withVideo + "  team/video 120M [10.0.0.7]",
		},
		"an address goes to the younger pod": {
			plan.Objects{Links: links{link("up")}, Reservations: video, Pods: pods{
				pod("video", "10.0.0.1"), with(pod("other", "10.0.0.1"), func(p *corev1.Pod) { p.Status.StartTime = cluster.At(now) }),
				with(pod("video", "10.0.0.2"), func(p *corev1.Pod) { p.Status.StartTime = cluster.At(now) }), pod("other", "10.0.0.2"),
			}},
			withVideo + "  team/video 120M [10.0.0.2]",
		},
		"the rest keeps its floor, even on an overbooked link": {
			plan.Objects{Links: links{link("up")}, Reservations: reservations{granted("a", "1P", "up", "up"), granted("b", "200M", "up"), granted("c", "0", "up")}},
			"up on wan []: 200M, rest 20M, node 2M\n  team/a 90M []\n  team/b 90M []",
		},
		"exceptions make room for another link": {
			plan.Objects{Links: links{
				with(link("a", "10.0.0.0/8"), func(l *v1alpha1.Link) { l.Spec.Shaping.ExceptPeers = []v1alpha1.CIDR{"10.1.0.0/16", "192.0.2.0/24"} }),
				link("b", "10.1.0.0/16"),
				with(link("c"), func(l *v1alpha1.Link) { l.Spec.Shaping.ExceptPeers = []v1alpha1.CIDR{"0.0.0.0/1", "::/0"} }),
				with(link("d", "10.1.0.0/16"), func(l *v1alpha1.Link) { l.Spec.Shaping.ExceptPeers = []v1alpha1.CIDR{"10.0.0.0/8"} }),
			}},
			`a on wan [10.0.0.0-10.0.255.255 10.2.0.0-10.255.255.255]: 197M, rest 197M, node 2M
b on wan [10.1.0.0-10.1.255.255]: 197M, rest 197M, node 2M
c on wan [128.0.0.0-255.255.255.255]: 197M, rest 197M, node 2M
d: InvalidPeers: exceptPeers leaves none of the peers`,
		},
		"links share an interface, and the older wins an overlap": {
			plan.Objects{Links: links{
				with(link("a", "10.1.2.0/24"), func(l *v1alpha1.Link) { l.CreationTimestamp = metav1.NewTime(now) }),
				link("b", "10.1.0.9/16"), link("c", "10.2.0.0/16", "::/0"), link("d"), cluster.ShapedLink("e", "1M", "10M", "eth0"),
			}},
			`e on eth0 []: 9.85M, rest 9.85M, node 100k
b on wan [10.1.0.0-10.1.255.255]: 197M, rest 197M, node 2M
c on wan [10.2.0.0-10.2.255.255 ::-ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]: 197M, rest 197M, node 2M
a: PeersOverlap: the older link b has some of the same traffic on wan; give both peers that do not overlap
d: PeersOverlap: the older link b has some of the same traffic on wan; give both peers that do not overlap`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			if tc.objects.Now = now; tc.objects.Network == nil {
				tc.objects.Network = network{}
			}
			for i, p := range tc.objects.Pods {
				tc.objects.Pods[i] = plan.SlimPod(p)
			}
			if diff := cmp.Diff(tc.want, strings.TrimSpace(describe(plan.Make(tc.objects, plan.Plan{})))); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestTheSmallestGrantsGoWithoutPastTheLimit(t *testing.T) {
	objects := plan.Objects{Network: network{}, Links: links{link("up")}, Reservations: reservations{granted("z-large", "1M", "up")}}
	for i := range 16_000 {
		objects.Reservations = append(objects.Reservations, granted(fmt.Sprint("sliver", i), "1k", "up"))
	}
	p := plan.Make(objects, plan.Plan{})
	if grants := p.Interfaces[0].Links[0].Grants; len(grants) != 16_000 || grants[0].Reservation.Name != "z-large" || p.Problems["up"].Reason != v1alpha1.ReasonLimitExceeded {
		t.Errorf("got %d grants, the first for %s, and %v", len(grants), grants[0].Reservation, p.Problems["up"])
	}
	numbers(t, p)
}

// numbers returns each class's number by what it is for, and fails the test if two have the same.
func numbers(t rapid.TB, p plan.Plan) map[string]plan.ClassID {
	all, taken := map[string]plan.ClassID{}, map[plan.ClassID]string{}
	add := func(name string, class, parent plan.Class) {
		if other, clash := taken[class.ID]; clash || class.ID <= parent.ID || class.Rate <= 0 {
			t.Fatalf("%s is %+v, under %+v; that number is also %q's", name, class, parent, other)
		}
		if (class.ID&plan.Reserved != 0) != strings.Contains(name, "/") {
			t.Fatalf("%s has the number %x", name, class.ID)
		}
		all[name], taken[class.ID] = class.ID, name
	}
	for _, i := range p.Interfaces {
		for _, l := range i.Links {
			if first := l.Lane(0).ID; (l.Unclassified.ID == plan.DefaultClass) != (len(l.Peers) == 0) || first%plan.Lanes != 0 {
				t.Fatalf("%s has the peers %v, and lanes from %x", l.Name, l.Peers, first)
			}
			add(fmt.Sprint(l.Name, " top"), l.Top, plan.Class{})
			add(fmt.Sprint(l.Name, " rest"), l.Rest(), l.Top)
			add(fmt.Sprint(l.Name, " node"), l.Node, l.Rest())
			add(fmt.Sprint(l.Name, " server"), l.Server, l.Rest())
			add(fmt.Sprint(l.Name, " unclassified ", len(l.Peers)), l.Unclassified, l.Rest())
			if queues := l.Node.Rate + l.Server.Rate + l.Unclassified.Rate + plan.Lanes*l.Lane(0).Rate; queues > l.RestRate {
				t.Fatalf("the rest of %s has %s, and its queues %s", l.Name, l.RestRate, queues)
			}
			for lane := range plan.ClassID(plan.Lanes) {
				add(fmt.Sprint(l.Name, " lane ", lane), l.Lane(lane), l.Rest())
			}
			for _, g := range l.Grants {
				add(fmt.Sprint(l.Name, " ", g.Reservation), g.Class, l.Top)
			}
		}
	}
	return all
}

func TestClassesKeepTheirNumbersAndTheRestItsShare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var previous plan.Plan
		for range 4 {
			objects, names := plan.Objects{Network: network{tunnelBytes: rapid.IntRange(0, 60).Draw(t, "tunnelBytes")}}, []v1alpha1.LinkName{"a", "b", "c"}
			for i, name := range names {
				lineRate := rapid.Int64Range(100_000, 1e12).Draw(t, "lineRate")
				l := cluster.ShapedLink(string(name), fmt.Sprint(rapid.Int64Range(0, lineRate*95/100).Draw(t, "capacity")), fmt.Sprint(lineRate), "wan")
				if rapid.IntRange(0, 3).Draw(t, "peers") > 0 {
					l.Spec.Shaping.Peers = []v1alpha1.CIDR{v1alpha1.CIDR(fmt.Sprintf("10.%d.0.0/16", i))}
				}
				objects.Links = append(objects.Links, l)
			}
			first := rapid.IntRange(0, 400).Draw(t, "first")
			for i := range rapid.SampledFrom([]int{0, 3, 400}).Draw(t, "grants") {
				objects.Reservations = append(objects.Reservations, granted(fmt.Sprint("r", first+i), "1M", names...))
			}

			before := describe(previous)
			p := plan.Make(objects, previous)
			had, has := numbers(t, previous), numbers(t, p)
			maps.DeleteFunc(has, func(name string, id plan.ClassID) bool { return had[name] == 0 || had[name] == id })
			if len(has) > 0 || describe(previous) != before {
				t.Fatalf("these classes have new numbers, or the previous plan was changed: %v", has)
			}
			for _, l := range p.Interfaces[0].Links {
				spec := objects.Links[l.Name[0]-'a'].Spec
				sum := l.RestRate
				for _, g := range l.Grants {
					sum += g.Rate
				}
				// No class has less than 1 bit/s.
				lineRate, slack := convert.Bandwidth(spec.Shaping.LineRate), ledger.Bandwidth(len(l.Grants))
				if floor := lineRate - convert.Bandwidth(spec.Capacity); l.RestRate < floor || sum != l.Top.Rate || sum > lineRate+slack {
					t.Fatalf("of %s, the top has %s, its classes %s and the rest %s; the floor is %s", lineRate, l.Top.Rate, sum, l.RestRate, floor)
				}
			}
			previous = p
		}
	})
}

// describe leaves out the numbers of the classes, which mean nothing to a reader.
func describe(p plan.Plan) string {
	var text strings.Builder
	for _, i := range p.Interfaces {
		for _, l := range i.Links {
			fmt.Fprintf(&text, "%s on %s %v: %s, rest %s, node %s\n", l.Name, i.Name, l.Peers, l.Top.Rate, l.RestRate, l.Node.Rate)
			addresses := map[plan.ClassID][]netip.Addr{}
			for _, address := range slices.SortedFunc(maps.Keys(l.Pods), netip.Addr.Compare) {
				addresses[l.Pods[address]] = append(addresses[l.Pods[address]], address)
			}
			for _, g := range l.Grants {
				fmt.Fprintf(&text, "  %s %s %v\n", g.Reservation, g.Rate, addresses[g.ID])
			}
			if len(l.OtherNodes) > 0 {
				fmt.Fprintln(&text, "  from", l.OtherNodes)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(p.Problems)) {
		fmt.Fprintf(&text, "%s: %s: %s\n", name, p.Problems[name].Reason, p.Problems[name].Message)
	}
	return text.String()
}
