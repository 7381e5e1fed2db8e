package kernel

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"k8s.io/apimachinery/pkg/util/sets"
)

const (
	programName = "wayleave"
	// mostEntries takes no memory until it is used.
	mostEntries = 1 << 22
)

// program is the tcx program and its maps. It is attached with no BPF link, so it goes on running when
// the agent stops, and needs no BPF file system. An agent knows the programs of earlier ones only by their
// numbers, since opening one takes SYS_ADMIN. So each is also a filter of the root qdiscs, which no
// packet matches.
type program struct {
	code           *ebpf.Program
	id             ebpf.ProgramID
	entries, count *ebpf.Map
	have           entries
	// earlier holds the programs of earlier agents, until they are detached.
	earlier []ebpf.ProgramID
}

// attached returns the programs on an interface's egress, in order, and their revision.
func attached(index int) (ids []ebpf.ProgramID, revision uint64, _ error) {
	result, err := link.QueryPrograms(link.QueryOptions{Target: index, Attach: ebpf.AttachTCXEgress})
	if err != nil {
		return nil, 0, err
	}
	for _, p := range result.Programs {
		ids = append(ids, p.ID)
	}
	return ids, result.Revision, nil
}

const loopbackIndex = 1

// load does nothing if the program is loaded.
func (p *program) load() (err error) {
	if p.code != nil {
		return nil
	}
	defer func() {
		if err != nil {
			p.close()
		}
	}()
	if _, _, err := attached(loopbackIndex); errors.Is(err, unix.EINVAL) {
		return errors.New("the kernel has no tcx")
	} else if err != nil {
		return err
	}
	if p.entries, err = ebpf.NewMap(&ebpf.MapSpec{
		Name: programName, Type: ebpf.LPMTrie, Flags: unix.BPF_F_NO_PREALLOC, MaxEntries: mostEntries,
		KeySize: uint32(unsafe.Sizeof(entryKey{})), ValueSize: uint32(unsafe.Sizeof(entry{})),
	}); err != nil {
		return err
	}
	if p.count, err = ebpf.NewMap(&ebpf.MapSpec{Name: programName, Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1}); err != nil {
		return err
	}
	if p.code, err = ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: programName, Type: ebpf.SchedCLS, License: "Apache-2.0", Instructions: assemble(p.entries.FD(), p.count.FD()),
	}); err != nil {
		return err
	}
	info, err := p.code.Info()
	if err == nil {
		p.id, _ = info.ID() // every kernel with tcx gives it
		p.have = entries{}
	}
	return err
}

// close leaves the program to whatever it is attached to.
func (p *program) close() {
	_ = errors.Join(p.code.Close(), p.entries.Close(), p.count.Close()) // each takes nil
	*p = program{earlier: p.earlier}
}

// fill adds entries before it deletes any, so that no packet falls between two.
func (p *program) fill(wanted entries) error {
	for key, value := range wanted {
		if had, ok := p.have[key]; !ok || had != value {
			if err := p.entries.Put(&key, &value); err != nil {
				return err
			}
			p.have[key] = value
		}
	}
	for key := range p.have {
		if _, ok := wanted[key]; !ok {
			if err := p.entries.Delete(&key); err != nil {
				return err
			}
			delete(p.have, key)
		}
	}
	return nil
}

// reservedIntoTunnels returns the bytes that countReserved has counted.
func (p *program) reservedIntoTunnels() (bytes uint64) {
	if p.code != nil {
		_ = p.count.Lookup(uint32(0), &bytes) // an array has every key
	}
	return bytes
}

func programFilter(index int, id ebpf.ProgramID) *netlink.BpfFilter {
	return &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: rootHandle, Handle: uint32(id), Priority: 2, Protocol: unix.ETH_P_LOOP},
		Name:        programName, Fd: -1,
	}
}

// record names the program on a root qdisc.
func (p *program) record(t *tree) error {
	if slices.Contains(t.programs, p.id) {
		return nil
	}
	filter := programFilter(t.index(), p.id)
	filter.Fd = p.code.FD()
	if err := netlink.FilterAdd(filter); err != nil {
		return fmt.Errorf("adding a filter of the kind cls_bpf: %w", err)
	}
	t.programs = append(t.programs, p.id)
	return nil
}

// forgetOthers takes the names of other programs off a root qdisc.
func (p *program) forgetOthers(t *tree) {
	t.programs = slices.DeleteFunc(t.programs, func(id ebpf.ProgramID) bool {
		return id != p.id && netlink.FilterDel(programFilter(t.index(), id)) == nil
	})
}

// note takes in the programs that a root qdisc names.
func (p *program) note(ids []ebpf.ProgramID) {
	for _, id := range ids {
		if id != p.id && !slices.Contains(p.earlier, id) {
			p.earlier = append(p.earlier, id)
		}
	}
}

// placeOn makes the program the first on the interfaces that are wanted, and takes it off the others.
// It takes those of earlier agents off them all, and leaves anyone else's in their order.
func (p *program) placeOn(devices []device, wanted sets.Set[int]) error {
	for _, d := range devices {
		if err := p.place(d.index(), wanted.Has(d.index())); err != nil {
			return fmt.Errorf("on %s: %w", d.name(), err)
		}
	}
	p.earlier = nil
	return nil
}

func (p *program) place(index int, wanted bool) error {
	for range 10 + len(p.earlier) {
		ids, revision, err := attached(index)
		unwanted := slices.IndexFunc(ids, func(id ebpf.ProgramID) bool {
			return id == p.id && (!wanted || id != ids[0]) || slices.Contains(p.earlier, id)
		})
		switch {
		case err != nil:
		case wanted && !slices.Contains(ids, p.id):
			err = link.RawAttachProgram(link.RawAttachProgramOptions{Target: index, Program: p.code, Attach: ebpf.AttachTCXEgress, Anchor: link.Head()})
		case unwanted >= 0:
			err = detach(index, ids, unwanted, revision)
		default:
			return nil
		}
		if errors.Is(err, unix.ENODEV) { // the interface has gone
			return nil
		} else if err != nil && !errors.Is(err, unix.ESTALE) && !errors.Is(err, unix.ENOSPC) { // those mean that the programs have just changed
			return err
		}
	}
	return errors.New("the programs keep changing")
}

// detach removes one of an interface's programs by its position, unless they have changed since some
// revision. The library can only remove one that is open.
func detach(index int, ids []ebpf.ProgramID, position int, revision uint64) error {
	attr := struct {
		target, _, attachType, flags, _, relative uint32
		revision                                  uint64
	}{target: uint32(index), attachType: unix.BPF_TCX_EGRESS, flags: unix.BPF_F_BEFORE, revision: revision}
	if position > 0 {
		attr.flags, attr.relative = unix.BPF_F_AFTER|unix.BPF_F_ID, uint32(ids[position-1])
	}
	if _, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_DETACH, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr)); errno != 0 {
		return fmt.Errorf("detaching the program %d: %w", ids[position], errno)
	}
	return nil
}
