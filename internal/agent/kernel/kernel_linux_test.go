package kernel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"k8s.io/apimachinery/pkg/api/resource"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// Offsets in a message to nfnetlink.
const (
	typeOffset           = 4
	familyOffset         = unix.NLMSG_HDRLEN
	batchSubsystemOffset = unix.NLMSG_HDRLEN + 2
)

// unusedSubsystem is a number that nfnetlink has given to none.
const unusedSubsystem = 0xff

// noBatches addresses each transaction to a subsystem that no kernel has. The answer is one error,
// however many messages follow.
func noBatches(_ int, messages []byte) {
	if binary.NativeEndian.Uint16(messages[typeOffset:]) == unix.NFNL_MSG_BATCH_BEGIN {
		binary.BigEndian.PutUint16(messages[batchSubsystemOffset:], unix.NFNL_SUBSYS_NONE)
	}
}

// noNFTables does the same to single requests too.
func noNFTables(socket int, messages []byte) {
	noBatches(socket, messages)
	if kind := binary.NativeEndian.Uint16(messages[typeOffset:]); kind>>8 == unix.NFNL_SUBSYS_NFTABLES {
		binary.NativeEndian.PutUint16(messages[typeOffset:], unusedSubsystem<<8|kind&0xff)
	}
}

func noInetFamily(_ int, messages []byte) {
	for ; len(messages) > 0; messages = messages[binary.NativeEndian.Uint32(messages):] {
		if messages[familyOffset] == unix.NFPROTO_INET {
			messages[familyOffset] = unix.NFPROTO_NUMPROTO
		}
	}
}

func noFib(_ int, messages []byte) {
	copy(messages, bytes.ReplaceAll(messages, []byte("fib\x00"), []byte("zzz\x00")))
}

// tinyBuffer leaves room for a reply or two.
func tinyBuffer(socket int, _ []byte) {
	_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUF, 0) // without it, the test misses its error
}

// node is a network namespace with the interface wan, and an agent's Kernel.
type node struct {
	Kernel
	t     *testing.T
	index int
}

func newNode(t *testing.T) *node {
	t.Helper()
	wan := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "wan", TxQLen: 0}, PeerName: "peer"}
	if err := netlink.LinkAdd(wan); err != nil {
		t.Skipf("Cannot add a veth interface: %v", err)
	}
	return &node{t: t, index: wan.Index}
}

func (n *node) needNFTables() {
	n.t.Helper()
	if _, err := new(nftables.Conn).ListTables(); err != nil {
		n.t.Skipf("This kernel has no nftables: %v", err)
	}
}

// uplink shapes wan, and gives some addresses a class.
func uplink(addresses ...string) plan.Plan {
	link := &v1alpha1.Link{Spec: v1alpha1.LinkSpec{
		Capacity: resource.MustParse("180M"), Shaping: &v1alpha1.Shaping{Interface: "wan", LineRate: resource.MustParse("200M")},
	}}
	p := plan.Make(plan.Objects{Network: new(Kernel), Links: []*v1alpha1.Link{link}}, plan.Plan{})
	for _, address := range addresses {
		p.Interfaces[0].Links[0].Pods[netip.MustParseAddr(address)] = plan.DefaultClass
	}
	return p
}

// audit does what the agent does every few seconds.
func (n *node) audit(p plan.Plan) error {
	n.t.Helper()
	n.Invalidate(n.Inspection()())
	problems, err := n.Apply(p)
	if problem := problems["wan"]; problem != nil {
		n.t.Fatalf("wan has the problem %v", *problem)
	}
	return err
}

func (n *node) wantQdisc(want bool) {
	n.t.Helper()
	qdiscs, err := netlink.QdiscList(nil)
	must(n.t, err)
	if got := slices.ContainsFunc(qdiscs, isOurRoot); got != want {
		n.t.Fatalf("wan has the agent's qdisc: %t, want %t", got, want)
	}
}

func (n *node) wantShaped() {
	n.t.Helper()
	n.wantQdisc(true)
	if !n.Inspection()().tableInForce {
		n.t.Fatal("The table does not hold the plan")
	}
}

func (n *node) wantRefusal(err error, advice string) {
	n.t.Helper()
	if err == nil || !strings.Contains(err.Error(), advice) || strings.Contains(err.Error(), "\n") {
		n.t.Fatalf("Got the error %q, want one line with %q", err, advice)
	}
	n.t.Log(err)
	n.wantQdisc(false)
}

// checkRefusal runs an agent on a kernel that accepts none of its rules.
func (n *node) checkRefusal(advice string) {
	n.t.Helper()
	for range 2 {
		n.wantRefusal(n.audit(uplink()), advice)
	}
	// The kernel gives an interface a queue length along with its first qdisc.
	wan, err := netlink.LinkByIndex(n.index)
	must(n.t, err)
	if wan.Attrs().TxQLen != 0 {
		n.t.Error("wan had a qdisc for a moment, which drops the packets in its queue")
	}
	if sample, err := n.Sample("wan", time.Now()); sample.Classes != nil || err != nil {
		n.t.Errorf("Sample() = %v, %v, want no counters", sample, err)
	}

	// An earlier agent may have left a qdisc.
	must(n.t, netlink.QdiscAdd(rootQdisc(n.index)))
	n.wantRefusal(n.audit(uplink()), advice)
	must(n.t, netlink.QdiscAdd(rootQdisc(n.index)))
	must(n.t, new(Kernel).Clean())
	n.wantQdisc(false)

	// With nothing to shape, nothing is wrong.
	for range 2 {
		must(n.t, n.audit(plan.Plan{}))
	}
}

func TestRefusedRules(t *testing.T) {
	for name, test := range map[string]struct {
		fault  fault
		advice string
	}{
		"no nf_tables":      {noNFTables, "load the module nf_tables"},
		"no inet family":    {noInetFamily, "the inet family"},
		"no fib expression": {noFib, "nft_fib_inet"},
		"too many replies":  {tinyBuffer, "net.core.rmem_max"},
	} {
		t.Run(name, func(t *testing.T) {
			sandboxed(t, func() {
				n := newNode(t)
				n.needNFTables()
				current := intercept(t)
				current.Store(&test.fault)
				n.checkRefusal(test.advice)

				// The agent recovers with the kernel.
				n.wantRefusal(n.audit(uplink()), test.advice)
				current.Store(nil)
				must(t, n.audit(uplink()))
				n.wantShaped()

				// After a reload of the firewall, the rules are refused on a node that was shaped.
				flushRuleset(t)
				current.Store(&test.fault)
				n.wantRefusal(n.audit(uplink()), test.advice)
				current.Store(nil)
				if _, err := new(nftables.Conn).ListTableOfFamily(ourTable.Name, ourTable.Family); !errors.Is(err, unix.ENOENT) {
					t.Errorf("Looking up the table gave %v, want it gone", err)
				}
			})
		})
	}
}

func TestNoNetfilterSockets(t *testing.T) {
	sandboxed(t, func() {
		n := newNode(t)
		filterCall(t, unix.SYS_SOCKET, unix.NETLINK_NETFILTER, unix.SECCOMP_RET_ERRNO|uint32(unix.EPROTONOSUPPORT), 0)
		n.checkRefusal("load the module nf_tables")
	})
}

func TestNoPermission(t *testing.T) {
	sandboxed(t, func() {
		n := newNode(t)
		n.needNFTables()
		keepCapabilities(t)
		n.wantRefusal(n.audit(uplink()), "NET_ADMIN")
		n.wantRefusal(n.Clean(), "NET_ADMIN") // it cannot tell whether a table is left
	})
}

func TestChangeAfterFirewallReloadKeepsShaping(t *testing.T) {
	sandboxed(t, func() {
		n := newNode(t)
		n.needNFTables()
		must(t, n.audit(uplink()))
		flushRuleset(t)
		_, err := n.Apply(uplink("192.0.2.1"))
		must(t, err)
		n.wantShaped()
	})
}

func flushRuleset(t *testing.T) {
	t.Helper()
	conn := new(nftables.Conn)
	conn.FlushRuleset()
	must(t, conn.Flush())
}
