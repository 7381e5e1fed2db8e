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

// This file has what the tcx programs are built from. They are assembled here, so no C compiler is needed.

// Offsets in struct __sk_buff.
const (
	skbLength   = 0
	skbProtocol = 16
	skbPriority = 32
	skbIngress  = 36
	skbIndex    = 40
	skbTCIndex  = 44
)

// Offsets in a program's stack. It has a key for each end of the packet: the near one is the source of a
// packet that leaves, and the destination of one that arrives.
const (
	keyBytes   = int16(unsafe.Sizeof(entryKey{}))
	nearKey    = -keyBytes
	farKey     = -2 * keyBytes
	headerCopy = farKey - 40
	flowKey    = headerCopy - flowKeyBytes
	scratch    = flowKey - 4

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
	entryExpiry       = int16(unsafe.Offsetof(entry{}.Expiry))
	entryIndex        = int16(unsafe.Offsetof(entry{}.Index))
	entryLink         = int16(unsafe.Offsetof(entry{}.Link))
	entryOpaque       = int16(unsafe.Offsetof(entry{}.Opaque))
	entryLinkHeader   = int16(unsafe.Offsetof(entry{}.LinkHeader))
	entryDSCPBits     = int16(unsafe.Offsetof(entry{}.DSCPBits))
	entryDSCP         = int16(unsafe.Offsetof(entry{}.DSCP))
	entryMisrouted    = int16(unsafe.Offsetof(entry{}.MisroutedBytes))
)

// The registers that outlast a call.
const (
	packet = asm.R6
	// tcp is plan.TCPLanes for a packet of TCP, and otherwise zero.
	tcp = asm.R7
	// priority is the one that the packet came with, if that is to be trusted, and later the one that it gets.
	priority = asm.R8
	// route is the entry of the link or the wrapper.
	route = asm.R9
)

const tcxNext = -1

// assembler collects a program.
type assembler struct {
	maps *programMaps
	code asm.Instructions
	// pending is the label of the next instruction.
	pending string
}

// begin returns an assembler with a zeroed stack, and the register packet set.
func begin(maps *programMaps) *assembler {
	a := &assembler{maps: maps}
	a.emit(asm.Mov.Reg(packet, asm.R1))
	for offset := scratch; offset < 0; offset += 4 {
		a.emit(asm.StoreImm(asm.RFP, offset, 0, asm.Word))
	}
	return a
}

// end adds the label "next", which hands the packet on to the next program.
func (a *assembler) end() asm.Instructions {
	a.label("next")
	a.emit(asm.Mov.Imm(asm.R0, tcxNext), asm.Return())
	return a.code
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
	a.emit(slices.Concat([]asm.Instruction{asm.LoadMapPtr(asm.R1, a.maps.entries.FD())}, stackPointer(asm.R2, key), []asm.Instruction{asm.FnMapLookupElem.Call()})...)
}

// scope sets both keys to the interface in R1 and the link in R2.
func (a *assembler) scope() {
	for _, key := range []int16{nearKey, farKey} {
		a.emit(asm.StoreMem(asm.RFP, key+keyIndex, asm.R1, asm.Word), asm.StoreMem(asm.RFP, key+keyLink, asm.R2, asm.Half))
	}
}

// lookupInterface leaves in R0 the entry of the packet's interface, or zero.
func (a *assembler) lookupInterface() {
	a.scopeToInterface(interfaceScope)
	a.lookup(nearKey)
}

func (a *assembler) scopeToInterface(link plan.ClassID) {
	a.emit(asm.LoadMem(asm.R1, packet, skbIndex, asm.Word), asm.Mov.Imm(asm.R2, int32(link)))
	a.scope()
}

func (a *assembler) scopeToRoute() {
	a.emit(asm.LoadMem(asm.R1, route, entryIndex, asm.Word), asm.LoadMem(asm.R2, route, entryLink, asm.Half))
	a.scope()
}

// count adds the packet's length to one of the counts.
func (a *assembler) count(which programCount) {
	a.emit(asm.LoadMapValue(asm.R1, a.maps.counts.FD(), 8*uint32(which)), asm.LoadMem(asm.R2, packet, skbLength, asm.Word), asm.StoreXAdd(asm.R1, asm.R2, asm.DWord))
}

// ifMasked jumps if some bits of the priority have a value.
func (a *assembler) ifMasked(op asm.JumpOp, mask, value uint32, label string) {
	a.emit(asm.Mov.Reg(asm.R1, priority), asm.And.Imm32(asm.R1, int32(mask)), op.Imm(asm.R1, int32(value), label))
}

// ifFromElsewhere jumps unless the packet's near end is an address of the node's. It changes the keys' scope.
func (a *assembler) ifFromElsewhere(label string) {
	a.emit(asm.Mov.Imm(asm.R1, 0), asm.Mov.Imm(asm.R2, 0))
	a.scope()
	a.lookup(nearKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, label))
}

// readHeader fills the keys and the register tcp, or jumps if the packet is not IP.
func (a *assembler) readHeader(near end, otherwise string) {
	a.emit(asm.LoadMem(asm.R1, packet, skbProtocol, asm.Word))
	for _, f := range families {
		a.emit(asm.JEq.Imm(asm.R1, int32(binary.NativeEndian.Uint16(bigEndian(f.etherType))), fmt.Sprint("ipv", f.version)))
	}
	a.emit(asm.Ja.Label(otherwise))
	for _, f := range families {
		a.label(fmt.Sprint("ipv", f.version))
		a.emit(asm.Mov.Imm(asm.R2, 0))
		a.loadBytes(headerCopy, int32(f.offsets[destination]+f.datatype.Bytes))
		a.emit(asm.JNE.Imm(asm.R0, 0, otherwise))
		for i, key := range []int16{nearKey, farKey} {
			a.emit(asm.StoreImm(asm.RFP, key+keyBits, wholeKeyBits, asm.Word), asm.StoreImm(asm.RFP, key+keyVersion, int64(f.version), asm.Half))
			a.copyWords(key+keyAddress, headerCopy+int16(f.offsets[near^end(i)]), int16(f.datatype.Bytes))
		}
		a.emit(asm.LoadMem(asm.R1, asm.RFP, headerCopy+int16(f.protocolOffset), asm.Byte), asm.Ja.Label("protocol"))
	}
	a.label("protocol")
	a.emit(asm.StoreMem(asm.RFP, flowKey+flowProtocol, asm.R1, asm.Half),
		asm.Mov.Imm(tcp, plan.TCPLanes), asm.JEq.Imm(asm.R1, unix.IPPROTO_TCP, "read"), asm.Mov.Imm(tcp, 0))
	a.label("read")
}

// loadBytes copies to the stack from the offset in R2 of the IP packet. It leaves zero in R0 if it could.
func (a *assembler) loadBytes(to int16, length int32) {
	a.emit(stackPointer(asm.R3, to)...)
	a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R4, length), asm.Mov.Imm(asm.R5, unix.BPF_HDR_START_NET), asm.FnSkbLoadBytesRelative.Call())
}

func (a *assembler) copyWords(to, from, length int16) {
	for i := int16(0); i < length; i += 4 {
		a.emit(asm.LoadMem(asm.R1, asm.RFP, from+i, asm.Word), asm.StoreMem(asm.RFP, to+i, asm.R1, asm.Word))
	}
}

// hashLane leaves in R0 the lane of the packet's near end. The seed is a secret, as that of the rules' hash is.
func (a *assembler) hashLane() {
	const goldenRatio = -0x61c8864680b583eb
	a.emit(asm.LoadImm(asm.R0, rand.Int64(), asm.DWord), asm.LoadImm(asm.R2, goldenRatio, asm.DWord))
	for i := int16(0); i < addressBytes; i += 4 {
		a.emit(asm.LoadMem(asm.R1, asm.RFP, nearKey+keyAddress+i, asm.Word), asm.Xor.Reg(asm.R0, asm.R1))
		for range 2 {
			a.emit(asm.Mul.Reg(asm.R0, asm.R2), asm.Mov.Reg(asm.R1, asm.R0), asm.RSh.Imm(asm.R1, 32), asm.Xor.Reg(asm.R0, asm.R1))
		}
	}
	a.emit(asm.And.Imm(asm.R0, plan.TCPLanes-1), asm.Or.Reg(asm.R0, tcp))
}

// classify turns the register priority, which is a tag or zero, into the packet's class on its route, in
// the order of a link's chain of rules. It goes on at the label "classified".
func (a *assembler) classify(ifUntagged func()) {
	a.scopeToRoute()
	a.emit(asm.JEq.Imm(priority, 0, "untagged"), asm.StoreImm(asm.RFP, nearKey+keyVersion, tagVersion, asm.Half))
	for i := int16(4); i < addressBytes; i += 4 {
		a.emit(asm.StoreImm(asm.RFP, nearKey+keyAddress+i, 0, asm.Word))
	}
	a.emit(asm.Mov.Reg(asm.R1, priority), asm.And.Imm32(asm.R1, ^plan.TCPLanes), asm.StoreMem(asm.RFP, nearKey+keyAddress, asm.R1, asm.Word))
	a.lookup(nearKey)
	a.emit(asm.JNE.Imm(asm.R0, 0, "reserved"), asm.Mov.Reg(asm.R0, priority), asm.And.Imm(asm.R0, plan.Lanes-1), asm.Ja.Label("lane"))

	a.label("untagged")
	a.lookup(nearKey)
	a.emit(asm.JNE.Imm(asm.R0, 0, "reserved"), asm.LoadMem(asm.R1, packet, skbIngress, asm.Word), asm.Mov.Imm(asm.R2, int32(externalScope)))
	a.scope()
	a.lookup(nearKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, "no grant")) // as in loadPod
	a.scopeToRoute()
	a.lookup(farKey)
	a.emit(asm.JNE.Imm(asm.R0, 0, "reserved"))
	a.label("no grant")
	ifUntagged()
	a.hashLane()
	a.label("lane")
	a.emit(asm.LoadMem(priority, route, entryPriority, asm.Word), asm.Or.Reg(priority, asm.R0), asm.Ja.Label("classified"))

	a.label("reserved")
	a.emit(asm.LoadMem(priority, asm.R0, entryPriority, asm.Word))
	a.ifMasked(asm.JNE, majorBits, tagMajor, "classified")
	a.emit(asm.Or.Reg(priority, tcp))
	a.label("classified")
}
