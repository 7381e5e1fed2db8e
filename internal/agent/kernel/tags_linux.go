package kernel

import (
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
)

// A packet that enters a tunnel passes the rules twice: as the pod sent it, and then wrapped, with the node's
// address. Its priority survives the wrapping, so the first pass leaves a tag there for the second.
// One that enters a VLAN or a macvlan may be masqueraded on the way down, and is tagged too.

const (
	majorBits uint32 = 0xffff << 16
	// tagMajor is the upper half of a priority that is a tag.
	tagMajor = rootHandle &^ (1 << 16)
	// ourBits are those that tags and classes have in common.
	ourBits = majorBits &^ (1 << 16)
)

var (
	isTag           = priorityIs(majorBits, tagMajor)
	isOurs          = priorityIs(ourBits, tagMajor)
	isReserved      = priorityIs(ourBits|plan.Reserved, tagMajor|plan.Reserved)
	isReservedClass = priorityIs(majorBits|plan.Reserved, rootHandle|plan.Reserved)
	isForwarded     = slices.Concat(loadInputIndex, compare(expr.CmpOpNeq, word(0)...))
	isTCP           = metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP)
	hasSocket       = rule{&expr.Meta{Key: expr.MetaKeySKUID, Register: 1}}
)

func tagPriority(tag plan.Tag) uint32 { return tagMajor | uint32(tag) }

// dropForgedPriorities comes before all other rules. A program on the host's network can give its socket any
// priority, and a pod's wrapped packet has no such socket. It is never TCP, which goes on sending after its socket is closed.
func dropForgedPriorities() []rule {
	return []rule{
		slices.Concat(isOurs, hasSocket, immediate(0), storePriority),
		slices.Concat(isOurs, isTCP, immediate(0), storePriority),
	}
}

const tagChain = "tag"

// addTagging adds tagChain, in which a later rule overrides an earlier one.
func (r *ruleset) addTagging(p plan.Plan) {
	c := newChain(tagChain)
	c.add(isOurs, accept) // it comes from another wrapper
	for _, f := range families {
		c.add(f.load(source), hash(f.datatype.Bytes, tagMajor, plan.TCPLanes), storePriority)
	}
	pods := r.addAddressMaps(c.Name + "_pods")
	for address, tag := range p.Tags {
		pods.set(address, tagPriority(tag))
	}
	for _, e := range []end{destination, source} {
		for _, f := range families {
			c.add(r.loadPod(f, e), pods[f.version].lookup(), storePriority)
		}
	}
	c.add(isTCP, loadPriority, bitwise(word(^uint32(plan.TCPLanes)), word(plan.TCPLanes)), storePriority)
	c.add(accept)
	r.chains = append(r.chains, c)
}
