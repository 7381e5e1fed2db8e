package planner

import (
	"maps"
	"reflect"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
)

// Changed reports whether anything has been observed that the last pass did not know.
func (p *Planner) Changed() bool { return p.version != p.budgets.version }

func (p *Planner) noteConfig(changed bool) {
	if changed {
		p.configVersion++
		p.version++
	}
}

// SetLink adds or replaces a Link.
func (p *Planner) SetLink(link *v1alpha1.Link) {
	p.network.limits.SetLink(link)
	p.noteConfig(p.network.SetLink(link))
}

// RemoveLink takes a Link out.
func (p *Planner) RemoveLink(link *v1alpha1.Link) {
	p.network.limits.RemoveLink(link)
	p.noteConfig(p.network.RemoveLink(link))
}

// SetQuota adds or replaces a quota.
func (p *Planner) SetQuota(q *v1alpha1.ReservationQuota) {
	p.network.limits.SetQuota(q)
	p.noteConfig(p.network.SetQuota(q))
}

// RemoveQuota takes a quota out.
func (p *Planner) RemoveQuota(q *v1alpha1.ReservationQuota) {
	p.network.limits.RemoveQuota(q)
	p.noteConfig(p.network.RemoveQuota(q))
}

// SetNamespace takes a namespace, whose annotations may cap costs.
func (p *Planner) SetNamespace(namespace *metav1.PartialObjectMetadata) {
	old, known := p.namespaces[namespace.Name]
	p.namespaces[namespace.Name] = namespace.Annotations
	p.noteConfig(!known || !maps.Equal(old, namespace.Annotations))
}

// RemoveNamespace takes a namespace out.
func (p *Planner) RemoveNamespace(namespace *metav1.PartialObjectMetadata) {
	delete(p.namespaces, namespace.Name)
}

// touch returns the entry for a claim's name, and has it sorted into runs again.
func (p *Planner) touch(key types.NamespacedName) *claim {
	c := p.claims[key]
	if c == nil {
		c = &claim{key: key, members: map[types.UID]Member{}, bookings: map[string]booking{}}
		p.claims[key] = c
	}
	c.dirty = true
	p.version++
	return c
}

// SetClaim adds or replaces a claim.
func (p *Planner) SetClaim(object *v1alpha1.BandwidthClaim) {
	key := types.NamespacedName{Namespace: object.Namespace, Name: object.Name}
	if object.DeletionTimestamp != nil {
		p.RemoveClaim(object)
		return
	}
	if c := p.claims[key]; c != nil && c.object != nil && c.object.UID == object.UID && c.object.Generation == object.Generation {
		return
	}
	c := p.touch(key)
	c.object, c.deleted, c.terms, c.checkedAt, c.status = object, false, termsOf(&object.Spec), 0, v1alpha1.BandwidthClaimStatus{}
	for _, r := range c.runs {
		r.resetBackoff()
	}
}

// RemoveClaim has a claim's reservations deleted.
func (p *Planner) RemoveClaim(object *v1alpha1.BandwidthClaim) {
	c := p.touch(types.NamespacedName{Namespace: object.Namespace, Name: object.Name})
	c.object, c.deleted = nil, true
}

// SetMember adds or replaces a member.
func (p *Planner) SetMember(m Member) {
	if c := p.claims[m.Claim]; c != nil && reflect.DeepEqual(c.members[m.UID], m) {
		return
	}
	p.RemoveMember(m.UID)
	p.touch(m.Claim).members[m.UID], p.claimOf[m.UID] = m, m.Claim
}

// RemoveMember takes a member out, if it is one.
func (p *Planner) RemoveMember(uid types.UID) {
	if key, ok := p.claimOf[uid]; ok {
		delete(p.touch(key).members, uid)
		delete(p.claimOf, uid)
	}
}

// SetWorkloadsKnown says whether every Workload has been given. While not, none of their runs ends.
func (p *Planner) SetWorkloadsKnown(known bool) {
	if p.workloadsUnknown == known {
		p.workloadsUnknown = !known
		p.version++
	}
}

// SetReservation adds or replaces a reservation.
func (p *Planner) SetReservation(r *v1alpha1.PathReservation) {
	p.preemptors.observe(&p.network, r)
	p.removeVersion(r)
	p.network.add(r)
	if b, managed := newBooking(r); managed {
		key, _ := binding.ClaimOf(r)
		p.touch(key).bookings[r.Name], p.claimOf[r.UID] = b, key
	}
}

// RemoveReservation takes a reservation out.
func (p *Planner) RemoveReservation(r *v1alpha1.PathReservation) {
	p.preemptors.forget(&p.network, r.UID)
	p.removeVersion(r)
}

func (p *Planner) removeVersion(r *v1alpha1.PathReservation) {
	p.network.remove(r)
	p.version++
	if key, ok := p.claimOf[r.UID]; ok {
		delete(p.touch(key).bookings, r.Name)
		delete(p.claimOf, r.UID)
	}
}
