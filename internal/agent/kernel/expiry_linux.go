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
// kernel holds an expiry time, which the agent keeps renewing. Once that has passed, the link's traffic is no longer shaped.

// lifetime is how far ahead the expiry is set. It is renewed when a third of that has passed.
var lifetime = allocation.Lapse

// expiry is a time, in the programs' units of time.
type expiry uint32

// expiryShift makes that unit about a second, from the nanoseconds of the monotonic clock.
const expiryShift = 30

func expiryAfter(d time.Duration) expiry {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has that clock
	return expiry((now.Nano() + d.Nanoseconds()) >> expiryShift)
}

// renewed returns a new expiry if this one is due for renewal.
func (l expiry) renewed() expiry {
	if l > expiryAfter(lifetime*2/3) {
		return l
	}
	return expiryAfter(lifetime)
}

// ifLapsed jumps if the register route has an expiry that has passed.
func (a *assembler) ifLapsed(label string) {
	a.emit(asm.LoadMem(asm.R1, route, entryExpiry, asm.Word), asm.JEq.Imm(asm.R1, 0, "valid"),
		asm.FnKtimeGetNs.Call(), asm.RSh.Imm(asm.R0, expiryShift), asm.LoadMem(asm.R1, route, entryExpiry, asm.Word), asm.JGT.Reg(asm.R0, asm.R1, label))
	a.label("valid")
}

// In nftables, the expiry is a set of the versions of IP, whose elements time out.
func expirySet() *nftables.Set {
	return &nftables.Set{Table: ourTable, Name: "expiry", KeyType: nftables.TypeNFProto, HasTimeout: true}
}

var notExpired = rule{&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: 1}, &expr.Lookup{SourceRegister: 1, SetName: expirySet().Name}}

// renewExpiry adds the elements twice, since adding one that exists keeps its timeout and deleting one that does not fails.
func (t *table) renewExpiry() error {
	var elements []nftables.SetElement
	for _, f := range families {
		elements = append(elements, nftables.SetElement{Key: []byte{f.protocol}, Timeout: lifetime})
	}
	set := expirySet()
	return errors.Join(t.conn.SetAddElements(set, elements), t.conn.SetDeleteElements(set, elements), t.conn.SetAddElements(set, elements))
}
