package kernel

import (
	"errors"
	"time"

	"github.com/cilium/ebpf/asm"
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/allocation"
)

// A Shared link's rates may be a small part of the line, and an agent that has died cannot raise them. So the
// kernel holds a lease, which the agent renews. Once it has run out, the link's traffic is no longer shaped.

// leaseTime is how long the lease lasts. It is renewed when a third of that has passed.
var leaseTime = allocation.Lapse

// lease is when it runs out, in the programs' units of time.
type lease uint32

// leaseShift makes that unit about a second, from the nanoseconds of the monotonic clock.
const leaseShift = 30

func leaseAfter(d time.Duration) lease {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has that clock
	return lease((now.Nano() + d.Nanoseconds()) >> leaseShift)
}

// renewed returns a new lease if this one is due for renewal.
func (l lease) renewed() lease {
	if l > leaseAfter(leaseTime*2/3) {
		return l
	}
	return leaseAfter(leaseTime)
}

// ifLapsed jumps if the register route has a lease that has run out.
func (a *assembler) ifLapsed(label string) {
	a.emit(asm.LoadMem(asm.R1, route, entryLease, asm.Word), asm.JEq.Imm(asm.R1, 0, "leased"),
		asm.FnKtimeGetNs.Call(), asm.RSh.Imm(asm.R0, leaseShift), asm.LoadMem(asm.R1, route, entryLease, asm.Word), asm.JGT.Reg(asm.R0, asm.R1, label))
	a.label("leased")
}

// In nftables, the lease is a set of the versions of IP, whose elements time out.
func leaseSet() *nftables.Set {
	return &nftables.Set{Table: ourTable, Name: "lease", KeyType: nftables.TypeNFProto, HasTimeout: true}
}

var isLeased = rule{&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: 1}, &expr.Lookup{SourceRegister: 1, SetName: leaseSet().Name}}

// renewLease adds the elements twice, since adding one that exists keeps its timeout and deleting one that does not fails.
func (t *table) renewLease() error {
	var elements []nftables.SetElement
	for _, f := range families {
		elements = append(elements, nftables.SetElement{Key: []byte{f.protocol}, Timeout: leaseTime})
	}
	set := leaseSet()
	return errors.Join(t.conn.SetAddElements(set, elements), t.conn.SetDeleteElements(set, elements), t.conn.SetAddElements(set, elements))
}
