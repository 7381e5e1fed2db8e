package kernel

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// A packet that a CNI's BPF program redirects, or that a flowtable forwards, passes no hook of nftables.
// The tcx program in this file does for those what the rules do for the others. It runs first as a
// packet leaves an interface, sets its priority and the link's DSCP, and always passes it on.

// Offsets in struct __sk_buff.
const (
	skbLength   = 0
	skbProtocol = 16
	skbPriority = 32
	skbIngress  = 36
	skbIndex    = 40
)

// Offsets in the program's stack: a key for each end of the packet, its IP header, and two bytes of that.
const (
	keyBytes       = int16(unsafe.Sizeof(entryKey{}))
	sourceKey      = -keyBytes
	destinationKey = -2 * keyBytes
	headerCopy     = destinationKey - 40
	newDSCP        = headerCopy - 4

	keyBits    = int16(unsafe.Offsetof(entryKey{}.Bits))
	keyIndex   = int16(unsafe.Offsetof(entryKey{}.Index))
	keyLink    = int16(unsafe.Offsetof(entryKey{}.Link))
	keyVersion = int16(unsafe.Offsetof(entryKey{}.Version))
	keyAddress = int16(unsafe.Offsetof(entryKey{}.Address))
)

// Offsets in an entry.
const (
	entryPriority     = int16(unsafe.Offsetof(entry{}.Priority))
	entryUnclassified = int16(unsafe.Offsetof(entry{}.Unclassified))
	entryIndex        = int16(unsafe.Offsetof(entry{}.Index))
	entryLink         = int16(unsafe.Offsetof(entry{}.Link))
	entryOpaque       = int16(unsafe.Offsetof(entry{}.Opaque))
	entryLinkHeader   = int16(unsafe.Offsetof(entry{}.LinkHeader))
	entryDSCPBits     = int16(unsafe.Offsetof(entry{}.DSCPBits))
	entryDSCP         = int16(unsafe.Offsetof(entry{}.DSCP))
)

// The registers that outlast a call.
const (
	packet = asm.R6
	// tcp is plan.TCPLanes for a packet of TCP, and otherwise zero.
	tcp = asm.R7
	// priority is the one that the packet came with, if that is to be believed, and later the one that it gets.
	priority = asm.R8
	// route is the entry of the link or the carrier.
	route = asm.R9
)

const tcxNext = -1

// assembler collects a program. Its map of entries has one descriptor, and its count of bytes another.
type assembler struct {
	code           asm.Instructions
	entries, count int
	// pending is the label of the next instruction.
	pending string
}

func (a *assembler) emit(code ...asm.Instruction) {
	if a.pending != "" {
		code[0], a.pending = code[0].WithSymbol(a.pending), ""
	}
	a.code = append(a.code, code...)
}

func (a *assembler) label(name string) { a.pending = name }

func stackPointer(to asm.Register, offset int16) []asm.Instruction {
	return []asm.Instruction{asm.Mov.Reg(to, asm.RFP), asm.Add.Imm(to, int32(offset))}
}

// lookup leaves in R0 the entry for one of the keys, or zero.
func (a *assembler) lookup(key int16) {
	a.emit(slices.Concat([]asm.Instruction{asm.LoadMapPtr(asm.R1, a.entries)}, stackPointer(asm.R2, key), []asm.Instruction{asm.FnMapLookupElem.Call()})...)
}

// scope sets both keys to the interface in R1 and the link in R2.
func (a *assembler) scope() {
	for _, key := range []int16{sourceKey, destinationKey} {
		a.emit(asm.StoreMem(asm.RFP, key+keyIndex, asm.R1, asm.Word), asm.StoreMem(asm.RFP, key+keyLink, asm.R2, asm.Half))
	}
}

// ifMasked jumps if some bits of the priority have a value.
func (a *assembler) ifMasked(op asm.JumpOp, mask, value uint32, label string) {
	a.emit(asm.Mov.Reg(asm.R1, priority), asm.And.Imm32(asm.R1, int32(mask)), op.Imm(asm.R1, int32(value), label))
}

// ifFromElsewhere jumps unless the packet's source is an address of the node's. It changes the keys' scope.
func (a *assembler) ifFromElsewhere(label string) {
	a.emit(asm.Mov.Imm(asm.R1, 0), asm.Mov.Imm(asm.R2, 0))
	a.scope()
	a.lookup(sourceKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, label))
}

func assemble(entries, count int) asm.Instructions {
	a := &assembler{entries: entries, count: count}
	a.emit(asm.Mov.Reg(packet, asm.R1))
	a.readHeader()
	a.findRoute()
	a.classify()
	a.markDSCP()
	a.label("store")
	a.emit(asm.StoreMem(packet, skbPriority, priority, asm.Word))
	a.countReserved()
	a.label("next")
	a.emit(asm.Mov.Imm(asm.R0, tcxNext), asm.Return())
	return a.code
}

// readHeader fills the keys and the register tcp, and passes on any packet that is not IP.
func (a *assembler) readHeader() {
	for offset := newDSCP; offset < 0; offset += 4 {
		a.emit(asm.StoreImm(asm.RFP, offset, 0, asm.Word))
	}
	a.emit(asm.LoadMem(asm.R1, packet, skbProtocol, asm.Word))
	for _, f := range families {
		a.emit(asm.JEq.Imm(asm.R1, int32(binary.NativeEndian.Uint16(bigEndian(f.etherType))), fmt.Sprint("ipv", f.version)))
	}
	a.emit(asm.Ja.Label("next"))
	for _, f := range families {
		a.label(fmt.Sprint("ipv", f.version))
		a.emit(stackPointer(asm.R3, headerCopy)...)
		a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R4, int32(f.offsets[destination]+f.datatype.Bytes)),
			asm.Mov.Imm(asm.R5, unix.BPF_HDR_START_NET), asm.FnSkbLoadBytesRelative.Call(), asm.JNE.Imm(asm.R0, 0, "next"))
		for e, key := range []int16{source: sourceKey, destination: destinationKey} {
			a.emit(asm.StoreImm(asm.RFP, key+keyBits, wholeKeyBits, asm.Word), asm.StoreImm(asm.RFP, key+keyVersion, int64(f.version), asm.Half))
			for i := int16(0); i < int16(f.datatype.Bytes); i += 4 {
				a.emit(asm.LoadMem(asm.R1, asm.RFP, headerCopy+int16(f.offsets[e])+i, asm.Word), asm.StoreMem(asm.RFP, key+keyAddress+i, asm.R1, asm.Word))
			}
		}
		a.emit(asm.LoadMem(asm.R1, asm.RFP, headerCopy+int16(f.protocolOffset), asm.Byte), asm.Ja.Label("protocol"))
	}
	a.label("protocol")
	a.emit(asm.Mov.Imm(tcp, 0), asm.JNE.Imm(asm.R1, unix.IPPROTO_TCP, "believe"), asm.Mov.Imm(tcp, plan.TCPLanes))
}

// findRoute fills the registers priority and route, and is done with a packet that needs no class from here.
func (a *assembler) findRoute() {
	// Only a packet that the node has forwarded or sent has passed the rules, or lost its priority in a veth.
	// Any other is from a pod with a macvlan or an ipvlan, which may have chosen its own.
	a.label("believe")
	a.emit(asm.LoadMem(priority, packet, skbPriority, asm.Word))
	a.ifMasked(asm.JNE, ourBits, tagMajor, "disbelieve")
	a.emit(asm.LoadMem(asm.R1, packet, skbIngress, asm.Word), asm.JNE.Imm(asm.R1, 0, "route"))
	a.ifFromElsewhere("disbelieve")
	a.emit(asm.Ja.Label("route"))
	a.label("disbelieve")
	a.emit(asm.Mov.Imm(priority, 0))

	a.label("route")
	a.emit(asm.LoadMem(asm.R1, packet, skbIndex, asm.Word), asm.Mov.Imm(asm.R2, 0))
	a.scope()
	for _, key := range []int16{destinationKey, sourceKey} {
		a.lookup(key)
		a.emit(asm.JNE.Imm(asm.R0, 0, "routed"))
	}
	a.ifMasked(asm.JEq, majorBits, rootHandle, "next")
	a.emit(asm.Mov.Imm(priority, int32(handle(plan.UnlinkedClass))), asm.StoreMem(packet, skbPriority, priority, asm.Word), asm.Ja.Label("next"))
	a.label("routed")
	a.emit(asm.Mov.Reg(route, asm.R0))
	a.ifMasked(asm.JEq, majorBits, rootHandle, "store")
}

// classify sets the register priority, in the order of a link's chain of rules.
func (a *assembler) classify() {
	a.emit(asm.LoadMem(asm.R1, route, entryIndex, asm.Word), asm.LoadMem(asm.R2, route, entryLink, asm.Half))
	a.scope()
	a.emit(asm.JEq.Imm(priority, 0, "untagged"), asm.JEq.Imm(asm.R1, carrierIndex, "store"))
	a.emit(asm.StoreImm(asm.RFP, sourceKey+keyVersion, tagVersion, asm.Half))
	for i := int16(4); i < 16; i += 4 {
		a.emit(asm.StoreImm(asm.RFP, sourceKey+keyAddress+i, 0, asm.Word))
	}
	a.emit(asm.Mov.Reg(asm.R1, priority), asm.And.Imm32(asm.R1, ^plan.TCPLanes), asm.StoreMem(asm.RFP, sourceKey+keyAddress, asm.R1, asm.Word))
	a.lookup(sourceKey)
	a.emit(asm.JNE.Imm(asm.R0, 0, "reserved"), asm.And.Imm(priority, plan.Lanes-1), asm.Ja.Label("lane"))

	a.label("untagged")
	for _, key := range []int16{sourceKey, destinationKey} {
		a.lookup(key)
		a.emit(asm.JNE.Imm(asm.R0, 0, "reserved"))
	}
	// A forwarded packet that has the node's address has been through NAT, and its sender is lost.
	a.emit(asm.LoadMem(asm.R1, packet, skbIngress, asm.Word), asm.JEq.Imm(asm.R1, 0, "hash"))
	a.ifFromElsewhere("hash")
	a.emit(asm.LoadMem(priority, route, entryUnclassified, asm.Word), asm.Ja.Label("mark"))

	// The seed is a secret, as that of the rules' hash is. The factor is the golden ratio's.
	a.label("hash")
	a.emit(asm.LoadImm(priority, rand.Int64(), asm.DWord), asm.LoadImm(asm.R2, -0x61c8864680b583eb, asm.DWord))
	for i := int16(0); i < 16; i += 4 {
		a.emit(asm.LoadMem(asm.R1, asm.RFP, sourceKey+keyAddress+i, asm.Word), asm.Xor.Reg(priority, asm.R1))
		for range 2 {
			a.emit(asm.Mul.Reg(priority, asm.R2), asm.Mov.Reg(asm.R1, priority), asm.RSh.Imm(asm.R1, 32), asm.Xor.Reg(priority, asm.R1))
		}
	}
	a.emit(asm.And.Imm(priority, plan.TCPLanes-1), asm.Or.Reg(priority, tcp))
	a.label("lane")
	a.emit(asm.LoadMem(asm.R1, route, entryPriority, asm.Word), asm.Or.Reg(priority, asm.R1), asm.Ja.Label("mark"))

	a.label("reserved")
	a.emit(asm.LoadMem(priority, asm.R0, entryPriority, asm.Word))
	a.ifMasked(asm.JNE, majorBits, tagMajor, "mark")
	a.emit(asm.Or.Reg(priority, tcp))
}

// markDSCP gives a reserved packet the link's mark, and takes it off any other.
func (a *assembler) markDSCP() {
	const old, updated, linkHeader = asm.R3, asm.R4, tcp
	a.label("mark")
	a.emit(
		asm.LoadMem(asm.R0, route, entryDSCP, asm.Half), asm.JEq.Imm(asm.R0, 0, "store"),
		asm.LoadMem(old, asm.RFP, headerCopy, asm.Half), asm.LoadMem(asm.R2, route, entryDSCPBits, asm.Half), asm.And.Reg(asm.R2, old),
		asm.Mov.Reg(updated, old), asm.Xor.Reg(updated, asm.R2),
	)
	a.ifMasked(asm.JEq, plan.Reserved, 0, "unmark")
	a.emit(asm.Or.Reg(updated, asm.R0), asm.Ja.Label("rewrite"))
	a.label("unmark")
	a.emit(asm.JNE.Reg(asm.R2, asm.R0, "store"))
	a.label("rewrite")
	a.emit(
		asm.StoreMem(asm.RFP, newDSCP, updated, asm.Half),
		asm.LoadMem(linkHeader, route, entryLinkHeader, asm.Byte),
		asm.LoadMem(asm.R1, asm.RFP, destinationKey+keyVersion, asm.Half), asm.JNE.Imm(asm.R1, int32(ipv4.version), "write"),
		asm.Mov.Reg(asm.R1, packet), asm.Mov.Reg(asm.R2, linkHeader), asm.Add.Imm(asm.R2, int32(ipv4.checksumOffset)), asm.Mov.Imm(asm.R5, 2),
		asm.FnL3CsumReplace.Call(), asm.JNE.Imm(asm.R0, 0, "store"),
	)
	a.label("write")
	a.emit(stackPointer(asm.R3, newDSCP)...)
	a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Reg(asm.R2, linkHeader), asm.Mov.Imm(asm.R4, 2), asm.Mov.Imm(asm.R5, 0), asm.FnSkbStoreBytes.Call())
}

// countReserved adds up the reserved bytes that enter a tunnel which may lose their priority.
func (a *assembler) countReserved() {
	a.emit(asm.LoadMem(asm.R1, route, entryOpaque, asm.Byte), asm.JEq.Imm(asm.R1, 0, "next"))
	a.ifMasked(asm.JEq, plan.Reserved, 0, "next")
	a.emit(asm.LoadMapValue(asm.R1, a.count, 0), asm.LoadMem(asm.R2, packet, skbLength, asm.Word), asm.StoreXAdd(asm.R1, asm.R2, asm.DWord))
}
