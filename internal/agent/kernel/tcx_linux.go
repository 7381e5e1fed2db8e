package kernel

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	programName   = "wayleave"
	loopbackIndex = 1
)

// program is one that is loaded. The zero value is none.
type program struct {
	*ebpf.Program
	id ebpf.ProgramID
}

func (p *program) load(code asm.Instructions) (err error) {
	if p.Program, err = ebpf.NewProgram(&ebpf.ProgramSpec{Name: programName, Type: ebpf.SchedCLS, License: "Apache-2.0", Instructions: code}); err != nil {
		return err
	}
	info, err := p.Info()
	if err == nil {
		p.id, _ = info.ID() // every kernel with tcx gives it
	}
	return err
}

// programs is the tcx programs and their maps. They are attached with no BPF link, so they go on running when
// the agent stops, and need no BPF file system. An agent knows the programs of earlier ones only by their
// numbers, since opening one takes SYS_ADMIN. So each is also a filter of the root qdiscs, which no
// packet matches.
type programs struct {
	programMaps
	egress, ingress program
	// earlier holds the programs that these replace, until they are detached.
	earlier []ebpf.ProgramID
}

// hook is the ingress or the egress of an interface.
type hook struct {
	index int
	side  ebpf.AttachType
}

// attached returns the programs on a hook, in order, and their revision.
func (h hook) attached() (ids []ebpf.ProgramID, revision uint64, _ error) {
	result, err := link.QueryPrograms(link.QueryOptions{Target: h.index, Attach: h.side})
	if err != nil {
		return nil, 0, err
	}
	for _, p := range result.Programs {
		ids = append(ids, p.ID)
	}
	return ids, result.Revision, nil
}

// load does nothing if the programs are loaded, with or without the part for downloads as wanted.
func (p *programs) load(downloads bool) (err error) {
	if p.egress.Program != nil && downloads == (p.ingress.Program != nil) {
		return nil
	}
	p.close()
	if _, _, err := (hook{loopbackIndex, ebpf.AttachTCXEgress}).attached(); errors.Is(err, unix.EINVAL) {
		return errors.New("the kernel has no tcx")
	}
	if err = p.create(downloads); err == nil {
		err = p.egress.load(assembleEgress(&p.programMaps))
	}
	if err == nil && downloads {
		err = p.ingress.load(assembleIngress(&p.programMaps))
	}
	if err != nil {
		p.close()
	}
	return err
}

// close leaves the programs attached, as earlier ones.
func (p *programs) close() {
	_ = errors.Join(p.egress.Close(), p.ingress.Close(), p.programMaps.close()) // each takes nil
	ids, earlier := []ebpf.ProgramID{p.egress.id, p.ingress.id}, p.earlier
	*p = programs{earlier: earlier}
	p.note(ids)
}

func (p *programs) has(id ebpf.ProgramID) bool { return id == p.egress.id || id == p.ingress.id }

// note takes in the programs that a root qdisc names.
func (p *programs) note(ids []ebpf.ProgramID) {
	for _, id := range ids {
		if id != 0 && !p.has(id) && !slices.Contains(p.earlier, id) {
			p.earlier = append(p.earlier, id)
		}
	}
}

func programFilter(index int, id ebpf.ProgramID) *netlink.BpfFilter {
	return &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: rootHandle, Handle: uint32(id), Priority: 2, Protocol: unix.ETH_P_LOOP},
		Name:        programName, Fd: -1,
	}
}

// record names the programs on a root qdisc.
func (p *programs) record(t *tree) error {
	for _, ours := range []program{p.egress, p.ingress} {
		if ours.Program == nil || slices.Contains(t.programs, ours.id) {
			continue
		}
		filter := programFilter(t.index(), ours.id)
		filter.Fd = ours.FD()
		if err := netlink.FilterAdd(filter); err != nil {
			return fmt.Errorf("adding a filter of the kind cls_bpf: %w", err)
		}
		t.programs = append(t.programs, ours.id)
	}
	return nil
}

// forgetOthers takes the names of other programs off a root qdisc.
func (p *programs) forgetOthers(t *tree) {
	t.programs = slices.DeleteFunc(t.programs, func(id ebpf.ProgramID) bool {
		return !p.has(id) && netlink.FilterDel(programFilter(t.index(), id)) == nil
	})
}

// placeOn makes the programs the first on some hooks, in the order given, and takes them off all others.
// It takes the earlier ones off every hook, and leaves anyone else's in their order.
func (p *programs) placeOn(devices []device, wanted []hook) error {
	for _, h := range wanted {
		first := p.egress
		if h.side == ebpf.AttachTCXIngress {
			first = p.ingress
		}
		if err := p.place(h, first); err != nil {
			return err
		}
	}
	for _, d := range devices {
		for _, h := range []hook{{d.index(), ebpf.AttachTCXEgress}, {d.index(), ebpf.AttachTCXIngress}} {
			if slices.Contains(wanted, h) {
				continue
			}
			if err := p.place(h, program{}); err != nil {
				return err
			}
		}
	}
	p.earlier = nil
	return nil
}

// place leaves one program of ours on a hook, or none.
func (p *programs) place(h hook, first program) error {
	for range 10 + len(p.earlier) {
		ids, revision, err := h.attached()
		unwanted := slices.IndexFunc(ids, func(id ebpf.ProgramID) bool {
			return (p.has(id) || slices.Contains(p.earlier, id)) && (id != first.id || id != ids[0])
		})
		switch {
		case err != nil:
		case first.Program != nil && !slices.Contains(ids, first.id):
			err = link.RawAttachProgram(link.RawAttachProgramOptions{Target: h.index, Program: first.Program, Attach: h.side, Anchor: link.Head()})
		case unwanted >= 0:
			err = h.detach(ids, unwanted, revision)
		default:
			return nil
		}
		if errors.Is(err, unix.ENODEV) { // the interface has gone
			return nil
		} else if err != nil && !errors.Is(err, unix.ESTALE) && !errors.Is(err, unix.ENOSPC) { // those mean that the programs have just changed
			return fmt.Errorf("on the interface %d: %w", h.index, err)
		}
	}
	return fmt.Errorf("the programs of the interface %d keep changing", h.index)
}

// detach removes one of a hook's programs by its position, unless they have changed since some
// revision. The library can only remove one that is open.
func (h hook) detach(ids []ebpf.ProgramID, position int, revision uint64) error {
	attr := struct {
		target, _, attachType, flags, _, relative uint32
		revision                                  uint64
	}{target: uint32(h.index), attachType: uint32(h.side), flags: unix.BPF_F_BEFORE, revision: revision}
	if position > 0 {
		attr.flags, attr.relative = unix.BPF_F_AFTER|unix.BPF_F_ID, uint32(ids[position-1])
	}
	if _, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_DETACH, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr)); errno != 0 {
		return fmt.Errorf("detaching the program %d: %w", ids[position], errno)
	}
	return nil
}
