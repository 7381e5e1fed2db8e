package plan

import (
	"hash/crc32"
	"iter"
	"math"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
)

// ClassID is the minor number of a class, which is unique on its interface.
type ClassID uint16

// Unreserved traffic is spread over Lanes queues, by a secret hash of its source address. TCP has the
// upper half of them, since it gets nothing in a queue that is flooded with packets that never slow down.
const (
	Lanes    = 2 * TCPLanes
	TCPLanes = 16
)

// A class has a higher number than its parent. Those of Rest and the lanes follow from Top's.
const (
	// tops is above the number of any Top.
	tops      ClassID = 0x80
	firstRest         = 2 * tops
	// DefaultClass gets the packets that are given no other. It is the Unclassified class of a link
	// with no peers, and otherwise belongs to no link. It and those above it are leaves.
	DefaultClass ClassID = 0x200
	// UnlinkedClass is for traffic that crosses no link.
	UnlinkedClass = DefaultClass + 1
	// UnlinkedRoot lends to the classes that belong to no link.
	UnlinkedRoot = tops
	firstFree    = DefaultClass + tops*Lanes
	// Reserved is the bit that is set in a grant's class and in its Tag, and in no other.
	Reserved = 0x8000
)

// IsRest reports whether a number is that of some link's Rest.
func (id ClassID) IsRest() bool { return firstRest <= id && id < DefaultClass }

type role uint8

const (
	topRole role = iota
	nodeRole
	serverRole
	unclassifiedRole
	grantRole
)

// owner says what a class is for.
type owner struct {
	link   v1alpha1.LinkName
	role   role
	holder binding.Holder
}

func (i *Interface) classes() iter.Seq2[owner, *Class] {
	return func(yield func(owner, *Class) bool) {
		for l := range i.Links {
			link := &i.Links[l]
			for r, class := range []*Class{topRole: &link.Top, nodeRole: &link.Node, serverRole: &link.Server, unclassifiedRole: &link.Unclassified} {
				if class.ID != DefaultClass && !yield(owner{link: link.Name, role: role(r)}, class) {
					return
				}
			}
			for g := range link.Grants {
				if !yield(owner{link.Name, grantRole, link.Grants[g].Holder}, &link.Grants[g].Class) {
					return
				}
			}
		}
	}
}

// number gives each class the number that it had, or else the first free one from its owner's
// hash on. So an agent that restarts finds nearly every class in place, with nothing stored.
func (i *Interface) number(previous Plan) {
	had := map[owner]ClassID{}
	for _, before := range previous.Interfaces {
		if before.Name == i.Name {
			for o, class := range before.classes() {
				had[o] = class.ID
			}
		}
	}
	taken := make(map[ClassID]bool, len(had))
	for o, class := range i.classes() {
		class.ID = had[o]
		taken[class.ID] = true
	}
	for o, class := range i.classes() {
		if class.ID != 0 {
			continue
		}
		first, end := firstFree, ClassID(Reserved)
		switch o.role {
		case topRole:
			first, end = 1, tops
		case grantRole:
			first, end = Reserved, math.MaxUint16
		default:
		}
		class.ID = probe(string(o.link)+" "+o.holder.String()+string(rune(o.role)), first, end, func(id ClassID) bool { return !taken[id] })
		taken[class.ID] = true
	}
}

// probe returns the first number below end that is free, going round from a name's hash.
func probe[Number ClassID | Tag](name string, first, end Number, free func(Number) bool) Number {
	for hash := crc32.ChecksumIEEE([]byte(name)); ; hash++ {
		if number := first + Number(hash%uint32(end-first)); free(number) {
			return number
		}
	}
}
