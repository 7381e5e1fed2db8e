package kernel

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"go4.org/netipx"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// rule is a whole rule, or a part of one. Every part works on register 1.
type rule []expr.Any

var (
	loadInputIndex = rule{&expr.Meta{Key: expr.MetaKeyIIF, Register: 1}}
	loadPriority   = rule{&expr.Meta{Key: expr.MetaKeyPRIORITY, Register: 1}}
	storePriority  = rule{&expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1}}
	accept         = rule{&expr.Verdict{Kind: expr.VerdictAccept}}
	returnToCaller = rule{&expr.Verdict{Kind: expr.VerdictReturn}}
)

func word(value uint32) []byte { return binary.NativeEndian.AppendUint32(nil, value) }

func immediate(value uint32) rule { return rule{&expr.Immediate{Register: 1, Data: word(value)}} }

func classify(priority uint32) rule { return slices.Concat(immediate(priority), storePriority, accept) }

func goTo(chain string) rule { return rule{&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain}} }

func jumpTo(chain string) rule { return rule{&expr.Verdict{Kind: expr.VerdictJump, Chain: chain}} }

func compare(op expr.CmpOp, data ...byte) rule {
	return rule{&expr.Cmp{Op: op, Register: 1, Data: data}}
}

func equals(data ...byte) rule { return compare(expr.CmpOpEq, data...) }

func bitwise(mask, xor []byte) rule {
	return rule{&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(mask)), Mask: mask, Xor: xor}}
}

func masked(mask []byte) rule { return bitwise(mask, make([]byte, len(mask))) }

// hash replaces some bytes with one of so many numbers, from first on. It is given no seed, so the kernel
// draws one that nobody can read, and no sender can pick an address that falls beside another's.
func hash(bytes, first, numbers uint32) rule {
	return rule{&expr.Hash{SourceRegister: 1, DestRegister: 1, Length: bytes, Modulus: numbers, Offset: first, Type: expr.HashTypeJenkins}}
}

func metaIs(key expr.MetaKey, data ...byte) rule {
	return append(rule{&expr.Meta{Key: key, Register: 1}}, equals(data...)...)
}

func priorityIs(mask, value uint32) rule {
	return slices.Concat(loadPriority, masked(word(mask)), equals(word(value)...))
}

func leavesBy(name v1alpha1.InterfaceName) rule {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return metaIs(expr.MetaKeyOIFNAME, padded...)
}

type family struct {
	version   int
	protocol  byte
	etherType uint16
	datatype  nftables.SetDatatype
	// offsets are those of the source and the destination in the header.
	offsets                        [2]uint32
	protocolOffset, hopLimitOffset uint32
	// dscpShift places the DSCP in the header's first two bytes.
	dscpShift int
	// checksum says whether the header has one, and checksumOffset where.
	checksum       expr.PayloadCsumType
	checksumOffset uint32
}

// end is an index into a family's offsets.
type end int

const (
	source end = iota
	destination
)

var (
	ipv4     = family{4, unix.NFPROTO_IPV4, unix.ETH_P_IP, nftables.TypeIPAddr, [2]uint32{12, 16}, 9, 8, 2, expr.CsumTypeInet, 10}
	ipv6     = family{6, unix.NFPROTO_IPV6, unix.ETH_P_IPV6, nftables.TypeIP6Addr, [2]uint32{8, 24}, 6, 7, 6, expr.CsumTypeNone, 0}
	families = []family{ipv4, ipv6}
)

func familyOf(address netip.Addr) family {
	if address.Is4() {
		return ipv4
	}
	return ipv6
}

func (f family) matches() rule { return metaIs(expr.MetaKeyNFPROTO, f.protocol) }

func header(offset, length uint32) rule {
	return rule{&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: length}}
}

func (f family) load(e end) rule {
	return slices.Concat(f.matches(), header(f.offsets[e], f.datatype.Bytes))
}

func within(e end, r netipx.IPRange) rule {
	return slices.Concat(familyOf(r.From()).load(e), compare(expr.CmpOpGte, r.From().AsSlice()...), compare(expr.CmpOpLte, r.To().AsSlice()...))
}

const dscpBits uint16 = 0x3f

func bigEndian(value uint16) []byte { return binary.BigEndian.AppendUint16(nil, value) }

func (f family) hasDSCP(dscp uint8) rule {
	return slices.Concat(f.matches(), header(0, 2), masked(bigEndian(dscpBits<<f.dscpShift)), equals(bigEndian(uint16(dscp)<<f.dscpShift)...))
}

// setDSCP is for a rule that has matched the family.
func (f family) setDSCP(dscp uint8) rule {
	return slices.Concat(header(0, 2), bitwise(bigEndian(^(dscpBits<<f.dscpShift)), bigEndian(uint16(dscp)<<f.dscpShift)), rule{&expr.Payload{
		OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2, CsumType: f.checksum, CsumOffset: f.checksumOffset,
	}})
}
