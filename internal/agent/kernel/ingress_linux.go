package kernel

import (
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// What arrives from the peers of a link with the direction In makes a detour through a veth pair, whose one
// end has the link's classes. From the other end it arrives again by the interface that it came by, and only
// then meets the CNI's programs and netfilter. An ifb would not do: its packets skip those programs.
//
// So a packet is queued before any NAT is undone. Its pod is known from what the same flow has sent, which
// the egress program notes. That holds for netfilter's NAT, and for a later BPF program's if it keeps the port.

// A flow's key is the peer's address, the two ports, the protocol and the version of IP.
const (
	flowNearPort = addressBytes + 2*iota
	flowFarPort
	flowProtocol
	flowVersion
	flowKeyBytes
)

// detoured is set in the tc_index of a packet that makes the detour. Cilium uses the lowest bits.
const detoured = 0x8000

func assembleIngress(maps *programMaps) asm.Instructions {
	a := begin(maps)
	a.readHeader(destination, "next")
	a.emit(asm.LoadMem(priority, packet, skbTCIndex, asm.Word))
	a.ifMasked(asm.JEq, detoured, 0, "first")
	a.lookupInterface()
	a.emit(asm.JEq.Imm(asm.R0, 0, "next"), asm.LoadMem(asm.R1, asm.R0, entryIndex, asm.Word), asm.JEq.Imm(asm.R1, 0, "next"),
		asm.Mov.Imm(asm.R2, unix.BPF_F_INGRESS), asm.FnRedirect.Call(), asm.Return())

	a.label("first")
	a.scopeToInterface(inScope)
	a.lookup(farKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, "next"), asm.Mov.Reg(route, asm.R0))
	a.ifLapsed("next")
	a.ifDetourGone("next")
	a.ifDecrypted("next")
	a.emit(asm.Mov.Imm(priority, 0))
	a.ifFromElsewhere("recalled")
	a.readFlow(destination, "recalled")
	a.lookupFlow()
	a.emit(asm.JEq.Imm(asm.R0, 0, "recalled"), asm.LoadMem(priority, asm.R0, 0, asm.Word))
	a.label("recalled")
	a.classify(func() {})

	a.emit(asm.LoadMem(asm.R1, route, entryLinkHeader, asm.Byte), asm.JNE.Imm(asm.R1, 0, "divert"))
	a.addEthernetHeader()
	a.label("divert")
	a.emit(asm.StoreMem(packet, skbPriority, priority, asm.Word),
		asm.LoadMem(asm.R1, packet, skbTCIndex, asm.Word), asm.Or.Imm(asm.R1, detoured), asm.StoreMem(packet, skbTCIndex, asm.R1, asm.Word),
		asm.LoadMem(asm.R1, route, entryIndex, asm.Word), asm.Mov.Imm(asm.R2, 0), asm.FnRedirect.Call(), asm.Return())
	return a.end()
}

func (a *assembler) ifDetourGone(label string) {
	a.emit(asm.LoadMapPtr(asm.R1, a.maps.detours.FD()), asm.Mov.Reg(asm.R2, route), asm.Add.Imm(asm.R2, int32(entryIndex)),
		asm.FnMapLookupElem.Call(), asm.JEq.Imm(asm.R0, 0, label))
}

// ifDecrypted jumps for a packet that has come out of IPsec. The detour would lose the proof of that, which a policy asks for.
func (a *assembler) ifDecrypted(label string) {
	const stateBytes = 28 // of struct bpf_xfrm_state
	state := scratch - stateBytes
	for offset := state; offset < scratch; offset += 4 {
		a.emit(asm.StoreImm(asm.RFP, offset, 0, asm.Word))
	}
	a.emit(stackPointer(asm.R3, state)...)
	a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R4, stateBytes), asm.Mov.Imm(asm.R5, 0),
		asm.FnSkbGetXfrmState.Call(), asm.JEq.Imm(asm.R0, 0, label))
}

// addEthernetHeader fits a packet from an interface such as WireGuard's for a veth. The way back takes the header off.
func (a *assembler) addEthernetHeader() {
	a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, ethernetHeaderBytes), asm.Mov.Imm(asm.R3, 0), asm.FnSkbChangeHead.Call(), asm.JNE.Imm(asm.R0, 0, "next"),
		asm.LoadMem(asm.R1, packet, skbProtocol, asm.Word), asm.StoreMem(asm.RFP, scratch, asm.R1, asm.Half))
	a.emit(stackPointer(asm.R3, scratch)...)
	a.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, ethernetHeaderBytes-2), asm.Mov.Imm(asm.R4, 2),
		asm.Mov.Imm(asm.R5, unix.BPF_F_RECOMPUTE_CSUM), asm.FnSkbStoreBytes.Call())
}

// readFlow fills the flow's key, or jumps if the packet is neither TCP nor UDP.
func (a *assembler) readFlow(near end, otherwise string) {
	a.emit(asm.JNE.Imm(tcp, 0, "ports"), asm.LoadMem(asm.R1, asm.RFP, flowKey+flowProtocol, asm.Half), asm.JNE.Imm(asm.R1, unix.IPPROTO_UDP, otherwise))
	a.label("ports")
	a.emit(asm.LoadMem(asm.R1, asm.RFP, farKey+keyVersion, asm.Half), asm.StoreMem(asm.RFP, flowKey+flowVersion, asm.R1, asm.Half),
		asm.Mov.Imm(asm.R2, 40), asm.JEq.Imm(asm.R1, int32(ipv6.version), "measured"),
		asm.LoadMem(asm.R2, asm.RFP, headerCopy, asm.Byte), asm.And.Imm(asm.R2, 0xf), asm.LSh.Imm(asm.R2, 2))
	a.label("measured")
	a.loadBytes(scratch, 4)
	a.emit(asm.JNE.Imm(asm.R0, 0, otherwise))
	for i, port := range []int16{flowNearPort, flowFarPort} {
		a.emit(asm.LoadMem(asm.R1, asm.RFP, scratch+2*int16(near^end(i)), asm.Half), asm.StoreMem(asm.RFP, flowKey+port, asm.R1, asm.Half))
	}
	a.copyWords(flowKey, farKey+keyAddress, addressBytes)
}

func (a *assembler) lookupFlow() {
	a.emit(stackPointer(asm.R2, flowKey)...)
	a.emit(asm.LoadMapPtr(asm.R1, a.maps.flows.FD()), asm.FnMapLookupElem.Call())
}

// learnFlow is the part of the egress program that notes the tag of what goes to the peers of such a link.
// A tunnel's answers come from other ports, so what the node sends in one is counted for package verify.
func (a *assembler) learnFlow() {
	const tag = route
	a.scopeToInterface(inScope)
	a.lookup(farKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, "learned"), asm.LoadMem(asm.R1, packet, skbIngress, asm.Word), asm.JNE.Imm(asm.R1, 0, "sender"), asm.JNE.Imm(tcp, 0, "sender"))
	a.count(nodeToInPeers)
	a.ifMasked(asm.JEq, plan.Reserved, 0, "sender")
	a.count(wrappedToInPeers)

	a.label("sender")
	a.emit(asm.Mov.Reg(tag, priority))
	a.ifMasked(asm.JEq, majorBits, tagMajor, "tagged")
	a.emit(asm.Mov.Imm(asm.R1, wrapperIndex), asm.Mov.Imm(asm.R2, wrapperLink))
	a.scope()
	a.lookup(nearKey)
	a.emit(asm.JEq.Imm(asm.R0, 0, "unreserved"), asm.LoadMem(tag, asm.R0, entryPriority, asm.Word), asm.Or.Reg(tag, tcp), asm.Ja.Label("tagged"))
	a.label("unreserved")
	a.ifSenderKnown("known")
	a.emit(asm.Ja.Label("learned")) // the flow's first packets have told, before it was offloaded
	a.label("known")
	a.hashLane()
	a.emit(asm.Mov.Reg(tag, asm.R0), asm.Or.Imm(tag, int32(tagMajor)))

	a.label("tagged")
	a.readFlow(source, "learned")
	a.lookupFlow()
	a.emit(asm.JEq.Imm(asm.R0, 0, "learn"), asm.LoadMem(asm.R0, asm.R0, 0, asm.Word), asm.JEq.Reg(asm.R0, tag, "learned"))
	a.label("learn")
	a.emit(asm.StoreMem(asm.RFP, scratch, tag, asm.Word))
	a.emit(append(stackPointer(asm.R2, flowKey), stackPointer(asm.R3, scratch)...)...)
	a.emit(asm.LoadMapPtr(asm.R1, a.maps.flows.FD()), asm.Mov.Imm(asm.R4, unix.BPF_ANY), asm.FnMapUpdateElem.Call())
	a.label("learned")
}
