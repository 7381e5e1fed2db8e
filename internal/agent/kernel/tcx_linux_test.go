package kernel

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// The verdicts of a CNI's program, after which no other runs.
const tcxPass, tcxDrop = 0, 2

func (n *network) addCNIProgram(name string, verdict int32) ebpf.ProgramID {
	n.t.Helper()
	info, err := n.attach(name, ebpf.AttachTCXEgress, asm.Mov.Imm(asm.R0, verdict), asm.Return()).Info()
	must(n.t, err)
	return info.Program
}

func (n *network) wantPrograms(name string, want ...ebpf.ProgramID) {
	n.t.Helper()
	got, _, err := hook{n.up(name).Attrs().Index, ebpf.AttachTCXEgress}.attached()
	if must(n.t, err); !slices.Equal(got, want) {
		n.t.Fatalf("%s has the programs %v, want %v; the agent's failed with %v", name, got, want, n.noProgram)
	}
}

// restart has the agent stop, and another start that has applied nothing yet.
func (n *network) restart() {
	n.programs.close()
	n.Kernel = Kernel{}
}

func TestTheProgramComesFirstAndLeavesTheCNIsAlone(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.bypassed = true
		cnis := map[string]ebpf.ProgramID{"wan": n.addCNIProgram("wan", tcxPass), "overlay": n.addCNIProgram("overlay", tcxPass)}
		inForce := func() {
			t.Helper()
			n.shape(v1alpha1.Shaping{Interface: "wan"})
			for name, cni := range cnis {
				n.wantPrograms(name, n.programs.egress.id, cni)
			}
			n.wantPrograms("host")
			n.goesAs(datagram{to: direct}, "reserved", 0)
			n.goesAs(datagram{to: tunnelled}, "reserved", 0)
			named, _, err := filtersOf(n.up("wan").Attrs().Index)
			if diff := cmp.Diff([]ebpf.ProgramID{n.programs.egress.id}, named); diff != "" || err != nil {
				t.Errorf("The qdisc names other programs: %v\n%s", err, diff)
			}
		}
		inForce()

		// With no agent the program goes on. The next replaces it, even after a reload of the firewall.
		n.restart()
		n.trees = map[v1alpha1.InterfaceName]*tree{"wan": {device: newDevice(n.up("wan")), installed: true}} // only to read the counters
		n.goesAs(datagram{to: direct}, "reserved", 0)
		n.goesAs(datagram{to: tunnelled}, "reserved", 0)
		n.restart()
		flushRuleset(t)
		inForce()

		// Someone else takes the first place.
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, tcxPass), asm.Return()}})
		must(t, err)
		first, err := link.AttachTCX(link.TCXOptions{Interface: n.up("wan").Attrs().Index, Program: program, Attach: ebpf.AttachTCXEgress, Anchor: link.Head()})
		must(t, err)
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.goesAs(datagram{to: direct}, "reserved", 0)
		must(t, first.Close())
		inForce()

		n.restart()
		restore := keepCapabilities(t, unix.CAP_NET_ADMIN)
		must(t, n.Clean())
		restore()
		for name, cni := range cnis {
			n.wantPrograms(name, cni)
		}
	})
}

func TestTheCNIStillDropsWhatItDid(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.goesAs(datagram{to: direct}, "reserved", 0) // the neighbours are known from here on
		n.addCNIProgram("wan", tcxDrop)
		if class := n.classOf(func() { n.toss(0, direct) }); class != 0 {
			t.Errorf("A datagram has left in the class %x", class)
		}
	})
}

func TestAnAgentThatMayNotLoadProgramsLeavesNoOldOne(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.needProgram()
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.wantPrograms("wan", n.programs.egress.id)
		n.restart()
		n.capabilities = []int{unix.CAP_NET_ADMIN}
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.wantPrograms("wan")
		n.wantPrograms("overlay")
		n.goesAs(datagram{to: tunnelled}, "reserved", 0)
	})
}

func TestTheProgramFollowsThePods(t *testing.T) {
	sandboxed(t, func() {
		n := newNetwork(t)
		n.bypassed = true
		n.shape(v1alpha1.Shaping{Interface: "wan"})
		n.goesAs(datagram{to: direct}, "reserved", 0)
		clear(n.link().Pods)
		clear(n.plan.Tags)
		_, err := n.Apply(n.plan)
		must(t, err)
		n.goesAs(datagram{to: direct}, "unreserved", 0)
		n.goesAs(datagram{to: tunnelled}, "unreserved", 0)

		_, err = n.Apply(plan.Plan{})
		must(t, err)
		n.wantPrograms("wan")
		n.wantPrograms("overlay")
	})
}

func TestPortsAreRefusedWithAdviceThatFits(t *testing.T) {
	port := newDevice(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}})
	for kind, want := range map[string]string{
		"vrf":         "<nil>",
		"bond":        "&{InterfaceUnusable eth0 is a port of master, and nothing is routed to it; name master in its place}",
		"openvswitch": fmt.Sprint(openVSwitch("eth0")),
	} {
		if got := fmt.Sprint(port.unusable(newDevice(&netlink.GenericLink{LinkAttrs: netlink.LinkAttrs{Name: "master"}, LinkType: kind}))); got != want {
			t.Errorf("Under a %s: got %s, want %s", kind, got, want)
		}
	}
}
