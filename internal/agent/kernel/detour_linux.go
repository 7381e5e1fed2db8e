package kernel

import (
	"errors"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

const (
	// exitPrefix begins the name of a detour's other end.
	exitPrefix = "wl-up-"
	// detourMTU is the most that a veth takes.
	detourMTU = 1<<16 - 1
	// noLinkLocalAddress is IN6_ADDR_GEN_MODE_NONE. With no address, the pair sends nothing of its own.
	noLinkLocalAddress = 1
)

// detour is the veth pair through which the packets that arrive by some interface are queued.
type detour struct {
	from, exit device
}

func noDownloads(format string, args ...any) *plan.Problem {
	return plan.NewProblem(v1alpha1.ReasonDirectionUnsupported, format, args...)
}

func noDownloadsWithout(program error) *plan.Problem {
	return noDownloads("the direction In needs a tcx program, which is not running (%v); give the agent Linux 6.6 and the capability BPF", program)
}

// findDetour is find for a tree whose interface is the agent's own. It adds that if need be.
func (t *tree) findDetour(from v1alpha1.InterfaceName, noProgram error) error {
	outer := &tree{name: from}
	if err := outer.find(); err != nil || outer.problem != nil {
		t.problem = outer.problem
		return err
	}
	w, wraps := wrappings[outer.Type()]
	switch {
	case noProgram != nil:
		t.problem = noDownloadsWithout(noProgram)
	case outer.Type() == "openvswitch":
		t.problem = openVSwitch(from)
	case wraps && w.attachesState:
		t.problem = noDownloads("what arrives by %s cannot be queued without losing its tunnel metadata; name the interface under it", from)
	default:
		t.detour = &detour{from: outer.device}
		t.fail("adding the veth pair", t.addDetour())
		t.headerBytes = w.headerBytes
	}
	return nil
}

func (t *tree) addDetour() error {
	exit := exitPrefix + strings.TrimPrefix(string(t.name), plan.DetourPrefix)
	if _, err := netlink.LinkByName(exit); errors.As(err, new(netlink.LinkNotFoundError)) {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.MTU = string(t.name), detourMTU
		pair := netlink.NewVeth(attrs)
		pair.PeerName, pair.PeerMTU = exit, detourMTU
		if err := netlink.LinkAdd(pair); err != nil {
			return err
		}
	}
	for name, end := range map[string]*device{string(t.name): &t.device, exit: &t.detour.exit} {
		link, err := netlink.LinkByName(name)
		if err == nil && link.Attrs().RawFlags&unix.IFF_UP == 0 {
			_ = netlink.LinkSetIP6AddrGenMode(link, noLinkLocalAddress) // the node may have no IPv6
			err = netlink.LinkSetUp(link)
		}
		if err != nil {
			return err
		}
		end.Link = link
	}
	return nil
}

// removeDetours deletes those that no tree has. Nothing must be diverted to them any longer.
func (k *Kernel) removeDetours(node *inventory) (err error) {
	for _, d := range node.devices {
		if t := k.trees[d.name()]; d.Type() == "veth" && strings.HasPrefix(string(d.name()), plan.DetourPrefix) && (t == nil || t.detour == nil) {
			err, k.known = errors.Join(err, netlink.LinkDel(d.Link)), nil
		}
	}
	return err
}
