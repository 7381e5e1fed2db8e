package kernel

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	rootHandle uint32 = 0x5761 << 16
	// directPackets is the length of the queue for ARP. The kernel would
	// take the interface's, which may be zero.
	directPackets uint32 = 1000
)

func handle(id plan.ClassID) uint32 { return rootHandle | uint32(id) }

func rootQdisc(index int) *netlink.Htb {
	root := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: index, Handle: rootHandle, Parent: netlink.HANDLE_ROOT})
	root.Defcls, root.DirectQlen = uint32(plan.DefaultClass), new(directPackets)
	return root
}

func isOurRoot(q netlink.Qdisc) bool {
	return q.Attrs().Parent == netlink.HANDLE_ROOT && q.Attrs().Handle == rootHandle && q.Type() == "htb"
}

// tree is the qdisc and the classes of one interface.
type tree struct {
	name v1alpha1.InterfaceName
	// device is empty if there is no such interface.
	device
	// detour is set if the interface is the agent's own.
	detour *detour
	// installed is set once the root qdisc is ours.
	installed bool
	// problem, once set, ends all work on the tree.
	problem      *plan.Problem
	have, wanted map[plan.ClassID]class
	// programs are those that the root qdisc's filters name.
	programs []ebpf.ProgramID
}

func (t *tree) fail(doing string, err error) bool {
	if err != nil && t.problem == nil {
		t.problem = plan.NewProblem(v1alpha1.ReasonKernelError, "%s on %s: %v", doing, t.name, err)
	}
	return err != nil
}

func (t *tree) find() error {
	link, err := netlink.LinkByName(string(t.name))
	if errors.As(err, new(netlink.LinkNotFoundError)) || err == nil && link.Attrs().Name != string(t.name) { // rules do not know other names
		t.problem = plan.NewProblem(v1alpha1.ReasonInterfaceNotFound, "there is no interface %s; correct spec.shaping.interface, or leave it out", t.name)
		return nil
	} else if err != nil {
		return fmt.Errorf("finding %s: %w", t.name, err)
	}
	if t.device = newDevice(link); link.Attrs().MasterIndex == 0 {
		return nil
	}
	master, err := netlink.LinkByIndex(link.Attrs().MasterIndex)
	if err == nil {
		t.problem = t.unusable(newDevice(master))
	}
	return err
}

// adopt reads the tree that an interface has, given its qdiscs, or else checks that one may be added.
func (t *tree) adopt(qdiscs []netlink.Qdisc) {
	if slices.ContainsFunc(qdiscs, isOurRoot) {
		t.read(qdiscs)
		return
	}
	for _, q := range qdiscs {
		// The kernel's defaults have no handle, and come back when the root is deleted.
		if attrs := q.Attrs(); attrs.Handle != 0 && attrs.Parent != netlink.HANDLE_INGRESS {
			t.problem = plan.NewProblem(v1alpha1.ReasonForeignQdisc, "%s has a qdisc that someone else set up (%s %x:), which is left alone; "+
				"remove it, or turn off what adds it, such as Cilium's bandwidth manager",
				t.name, q.Type(), attrs.Handle>>16)
			return
		}
	}
}

// read takes in the classes under a root qdisc that is ours, and its filters.
func (t *tree) read(qdiscs []netlink.Qdisc) {
	t.installed = true
	var err error
	if t.have, _, err = readClasses(t.index()); t.fail("reading the classes", err) || t.fail("setting the filters", t.readFilters()) {
		return
	}
	for _, q := range qdiscs {
		if id := plan.ClassID(q.Attrs().Parent); q.Attrs().Parent == handle(id) && q.Type() == queueKind {
			if c, ok := t.have[id]; ok {
				c.queued = true
				t.have[id] = c
			}
		}
	}
}

// filtersOf returns the programs that the filters of a root qdisc name, and whether it has the one for ARP.
func filtersOf(index int) (programs []ebpf.ProgramID, exemptsARP bool, _ error) {
	filters, err := whole(func() ([]netlink.Filter, error) {
		return netlink.FilterList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}, rootHandle)
	})
	for _, filter := range filters {
		if f, ok := filter.(*netlink.BpfFilter); ok && f.Name == programName {
			programs = append(programs, ebpf.ProgramID(f.Id))
		}
		exemptsARP = exemptsARP || filter.Attrs().Protocol == unix.ETH_P_ARP
	}
	return programs, exemptsARP, err
}

// readFilters also has ARP sent straight out. No rule sees it, and in the default class a flood
// would cost the interface its neighbours.
func (t *tree) readFilters() (err error) {
	var exemptsARP bool
	if t.programs, exemptsARP, err = filtersOf(t.index()); err != nil || exemptsARP {
		return err
	}
	return netlink.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: t.index(), Parent: rootHandle, Priority: 1, Protocol: unix.ETH_P_ARP}, ClassId: rootHandle,
	})
}

// grow adds the root qdisc if there is none, and adds and changes classes.
func (t *tree) grow(i plan.Interface, scales usage.Scales) {
	// Adding, unlike replacing, fails if someone else has just been faster.
	if !t.installed && t.problem == nil && !t.fail("adding the HTB qdisc", netlink.QdiscAdd(rootQdisc(t.index()))) {
		t.read(nil)
	}
	if t.problem != nil {
		return
	}
	scaled := func(c plan.Class) plan.Class {
		if scale, ok := scales[c.ID]; ok {
			c.Rate = max(1, ledger.Bandwidth(float64(c.Rate)*scale))
		}
		return c
	}
	t.wanted = make(map[plan.ClassID]class, len(t.have))
	for _, link := range i.Links {
		top, rest, ceil := link.Top, link.Rest(), link.LineRate
		t.set(top.ID, t.topClass(scaled(top)))
		t.set(rest.ID, t.innerClass(scaled(rest), top.ID, ceil))
		for _, queue := range append(link.Queues(), link.Node) {
			t.set(queue.ID, t.leafClass(queue, rest.ID, ceil))
		}
		for _, grant := range link.Grants {
			t.set(grant.ID, t.leafClass(scaled(grant.Class), top.ID, ceil))
		}
	}
	// Traffic that crosses no link has no limit to speak of, but borrows nearly all that it sends. So
	// where the interface itself is full, it goes after whatever a link has promised.
	if _, taken := t.wanted[plan.DefaultClass]; !taken {
		t.set(plan.UnlinkedRoot, t.topClass(plan.Class{Rate: unlimited}))
		for _, id := range []plan.ClassID{plan.DefaultClass, plan.UnlinkedClass} {
			t.set(id, t.leafClass(plan.Class{Rate: unlinkedRate}, plan.UnlinkedRoot, unlimited))
		}
	}
}

func (t *tree) set(id plan.ClassID, wanted class) {
	t.wanted[id] = wanted
	had, exists := t.have[id]
	if t.problem != nil || had == wanted {
		return
	}
	if exists && had.parent != wanted.parent && t.fail("moving a class", t.deleteSubtree(id)) {
		return
	}
	if !t.fail("setting a class", t.writeClass(id, wanted)) {
		t.have[id] = wanted
	}
}

// deleteSubtree deletes a class, after those under it.
func (t *tree) deleteSubtree(id plan.ClassID) error {
	for child, c := range t.have {
		if c.parent == id {
			if err := t.deleteSubtree(child); err != nil {
				return err
			}
		}
	}
	delete(t.have, id)
	return deleteClass(t.index(), id)
}

// prune deletes the classes that grow did not ask for. A class has a higher number than its parent.
func (t *tree) prune() {
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(t.have))) {
		if _, wanted := t.wanted[id]; !wanted && t.problem == nil && !t.fail("deleting a class", deleteClass(t.index(), id)) {
			delete(t.have, id)
		}
	}
}
