package kernel

import (
	"github.com/cilium/ebpf/asm"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// A packet that a CNI's BPF program redirects, or that a flowtable forwards, passes no hook of nftables.
// The tcx program in this file does for those what the rules do for the others. It runs first as a
// packet leaves an interface, sets its priority and the link's DSCP, and always hands it on.

func assembleEgress(maps *programMaps) asm.Instructions {
	a := begin(maps)
	a.readHeader(source, "foreign")
	a.countMisrouted()
	a.trustPriority()
	if maps.flows != nil {
		a.learnFlow()
	}
	a.findRoute()
	a.classify(func() {
		a.ifSenderKnown("hash")
		a.emit(asm.LoadMem(priority, route, entryUnclassified, asm.Word), asm.Ja.Label("classified"))
		a.label("hash")
	})
	a.markDSCP()
	a.label("store")
	a.emit(asm.StoreMem(packet, skbPriority, priority, asm.Word), asm.LoadMem(asm.R1, route, entryOpaque, asm.Byte), asm.JEq.Imm(asm.R1, 0, "next"))
	a.ifMasked(asm.JEq, plan.Reserved, 0, "next")
	a.count(reservedIntoTunnels)
	a.emit(asm.Ja.Label("next"))

	a.label("foreign") // a frame that is not IP has passed no rule, so its sender has chosen any class that it names
	a.emit(asm.LoadMem(priority, packet, skbPriority, asm.Word))
	a.ifMasked(asm.JNE, ourBits, tagMajor, "next")
	a.emit(asm.Mov.Imm(priority, 0), asm.StoreMem(packet, skbPriority, priority, asm.Word))
	return a.end()
}

// countMisrouted counts what a link's reserved pods send to its peers by an interface that is not the link's.
func (a *assembler) countMisrouted() {
	a.scopeToInterface(misroutedScope)
	a.lookup(farKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, "counted"), asm.Mov.Reg(route, asm.R0))
	a.scopeToRoute()
	a.lookup(nearKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, "counted"), asm.Add.Imm(route, int32(entryMisrouted)),
		asm.LoadMem(asm.R1, packet, skbLength, asm.Word), asm.StoreXAdd(route, asm.R1, asm.DWord))
	a.label("counted")
}

// ifSenderKnown jumps unless an untagged packet has been through NAT: it is forwarded, and has the node's address.
func (a *assembler) ifSenderKnown(label string) {
	a.emit(asm.LoadMem(asm.R1, packet, skbIngress, asm.Word), asm.JEq.Imm(asm.R1, 0, label))
	a.ifFromElsewhere(label)
}

// trustPriority sets the register priority. Only a packet that the node has forwarded or sent has passed the rules, or
// lost its priority in a veth. Any other is from a pod with a macvlan or an ipvlan, which may have chosen its own.
func (a *assembler) trustPriority() {
	a.emit(asm.LoadMem(priority, packet, skbPriority, asm.Word))
	a.ifMasked(asm.JNE, ourBits, tagMajor, "distrust")
	a.emit(asm.LoadMem(asm.R1, packet, skbIngress, asm.Word), asm.JNE.Imm(asm.R1, 0, "trusted"))
	a.ifFromElsewhere("distrust")
	a.emit(asm.Ja.Label("trusted"))
	a.label("distrust")
	a.emit(asm.Mov.Imm(priority, 0))
	a.label("trusted")
}

// findRoute sets the register route, and is done with a packet that needs no class from here.
func (a *assembler) findRoute() {
	a.scopeToInterface(outScope)
	a.lookup(farKey)
	a.emit(asm.JNE.Imm(asm.R0, 0, "routed"))
	a.lookup(nearKey) // what comes from the peers crosses a link too, unless that is Shared
	a.emit(asm.JEq.Imm(asm.R0, 0, "unrouted"), asm.LoadMem(asm.R1, asm.R0, entryExpiry, asm.Word), asm.JEq.Imm(asm.R1, 0, "routed"))
	a.label("unrouted")
	a.ifMasked(asm.JEq, majorBits, rootHandle, "next")
	a.lookupInterface()
	a.emit(asm.JEq.Imm(asm.R0, 0, "unshaped"), asm.LoadMem(priority, asm.R0, entryPriority, asm.Word), asm.Ja.Label("unlinked"))
	a.label("unshaped") // here only the flows were to be learned, so a tag has served its purpose
	a.emit(asm.JEq.Imm(priority, 0, "next"), asm.Mov.Imm(priority, 0))
	a.label("unlinked")
	a.emit(asm.StoreMem(packet, skbPriority, priority, asm.Word), asm.Ja.Label("next"))

	a.label("routed")
	a.emit(asm.Mov.Reg(route, asm.R0))
	a.ifLapsed("unrouted")
	a.emit(asm.JEq.Imm(priority, 0, "classify"))
	a.ifMasked(asm.JEq, majorBits, rootHandle, "store")
	a.emit(asm.LoadMem(asm.R1, route, entryIndex, asm.Word), asm.JEq.Imm(asm.R1, wrapperIndex, "store"))
	a.label("classify")
}

// markDSCP gives a reserved packet the link's mark, and takes it off any other.
func (a *assembler) markDSCP() {
	const old, updated, linkHeader = asm.R3, asm.R4, tcp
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
		asm.StoreMem(asm.RFP, scratch, updated, asm.Half),
		asm.LoadMem(linkHeader, route, entryLinkHeader, asm.Byte),
		asm.LoadMem(asm.R1, asm.RFP, farKey+keyVersion, asm.Half), asm.JNE.Imm(asm.R1, int32(ipv4.version), "write"),
		asm.Mov.Reg(asm.R1, packet), asm.Mov.Reg(asm.R2, linkHeader), asm.Add.Imm(asm.R2, int32(ipv4.checksumOffset)), asm.Mov.Imm(asm.R5, 2),
		asm.FnL3CsumReplace.Call(), asm.JNE.Imm(asm.R0, 0, "store"),
	)
	a.label("write")
	a.emit(stackPointer(asm.R3, scratch)...)
	a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Reg(asm.R2, linkHeader), asm.Mov.Imm(asm.R4, 2), asm.Mov.Imm(asm.R5, 0), asm.FnSkbStoreBytes.Call())
}
