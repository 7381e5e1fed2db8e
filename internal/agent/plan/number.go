package plan

import (
	"hash/crc32"
	"iter"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// ClassID is the minor number of a class, which is unique on its interface.
type ClassID uint16

// Lanes is how many queues the unreserved traffic of a link is spread over, by a secret hash of its
// source address. So a flood starves only those who share its lane.
const Lanes = 16

// A class has a higher number than its parent. Those of Rest and the lanes follow from Top's.
const (
	// tops is above the number of any Top.
	tops      ClassID = 0x80
	firstRest         = 2 * tops
	// DefaultClass gets the packets that are given no other. It is the first lane of a link with no
	// peers, and otherwise belongs to no link. It and those above it are leaves.
	DefaultClass ClassID = 0x200
	// UnlinkedRoot lends to DefaultClass when that belongs to no link.
	UnlinkedRoot         = tops
	firstFree            = DefaultClass + tops*Lanes
	lastClass    ClassID = 0xfffe
)

// IsRest reports whether a number is that of some link's Rest.
func (id ClassID) IsRest() bool { return firstRest <= id && id < DefaultClass }

type role uint8

const (
	topRole role = iota
	nodeRole
	serverRole
	grantRole
)

// owner says what a class is for.
type owner struct {
	link        v1alpha1.LinkName
	role        role
	reservation types.NamespacedName
}

func (i *Interface) classes() iter.Seq2[owner, *Class] {
	return func(yield func(owner, *Class) bool) {
		for l := range i.Links {
			link := &i.Links[l]
			for r, class := range []*Class{topRole: &link.Top, nodeRole: &link.Node, serverRole: &link.Server} {
				if !yield(owner{link: link.Name, role: role(r)}, class) {
					return
				}
			}
			for g := range link.Grants {
				if !yield(owner{link.Name, grantRole, link.Grants[g].Reservation}, &link.Grants[g].Class) {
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
		first, count := firstFree, uint32(lastClass-firstFree+1)
		if o.role == topRole {
			first, count = 1, uint32(tops-1)
		}
		if class.ID != 0 {
			continue
		}
		hash := crc32.ChecksumIEEE(append([]byte(string(o.link)+" "+o.reservation.String()), byte(o.role)))
		for ; class.ID == 0; hash++ {
			if id := first + ClassID(hash%count); !taken[id] {
				class.ID, taken[id] = id, true
			}
		}
	}
}
