// Package inventory adds up stored Links, quotas and grants in a ledger. The controller, the webhook and
// the plugin all read a cluster through it. It keeps the objects that it is given, and does not change them.
package inventory

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Config sets up an Inventory.
type Config struct {
	// RequireQuota allows nothing to a namespace that has no quota.
	RequireQuota bool
	// LimitsOnly counts no grant against a quota, so that Book refuses only what could never fit.
	LimitsOnly bool
}

// Inventory is not safe for concurrent use.
type Inventory struct {
	Ledger *ledger.Ledger
	Book   *quota.Book

	config Config
	links  map[ledger.LinkName]*v1alpha1.Link
	// quotas holds each namespace's in order of name.
	quotas map[quota.Tenant][]Quota
	// holders has the version whose grant is in the ledger, for each reservation with one.
	holders map[quota.Tenant]map[types.UID]*v1alpha1.PathReservation
}

// Quota is a ReservationQuota and what it allows.
type Quota struct {
	Object *v1alpha1.ReservationQuota
	Limits quota.Quota
}

// New returns an empty Inventory.
func New(config Config) *Inventory {
	network := ledger.New()
	return &Inventory{
		Ledger: network, Book: quota.NewBook(network, config.RequireQuota), config: config,
		links: map[ledger.LinkName]*v1alpha1.Link{}, quotas: map[quota.Tenant][]Quota{},
		holders: map[quota.Tenant]map[types.UID]*v1alpha1.PathReservation{},
	}
}

// Link returns a Link, or nil.
func (v *Inventory) Link(name ledger.LinkName) *v1alpha1.Link { return v.links[name] }

// Links yields every Link, in no order.
func (v *Inventory) Links() iter.Seq2[ledger.LinkName, *v1alpha1.Link] { return maps.All(v.links) }

// SetLink adds or replaces a Link, and reports whether that changes anything that a decision depends on.
func (v *Inventory) SetLink(link *v1alpha1.Link) (changed bool) {
	spec := convert.LinkSpec(link)
	if changed = v.links[spec.Name] == nil || !v.Ledger.Link(spec.Name).Equal(spec); changed {
		v.Ledger.SetLink(spec)
	}
	v.links[spec.Name] = link
	return changed
}

// RemoveLink takes a Link out, unless another of its name has replaced it. It reports whether it did.
func (v *Inventory) RemoveLink(link *v1alpha1.Link) bool {
	name := ledger.LinkName(link.Name)
	if old := v.links[name]; old == nil || old.UID != link.UID {
		return false
	}
	delete(v.links, name)
	v.Ledger.RemoveLink(name)
	return true
}

// Tenants yields the namespaces that have a quota, in no order.
func (v *Inventory) Tenants() iter.Seq[quota.Tenant] { return maps.Keys(v.quotas) }

// Quotas returns a namespace's, in order of name.
func (v *Inventory) Quotas(tenant quota.Tenant) []Quota { return v.quotas[tenant] }

// Limits returns what a namespace's quotas allow.
func (v *Inventory) Limits(tenant quota.Tenant) (limits []quota.Quota) {
	for _, q := range v.quotas[tenant] {
		limits = append(limits, q.Limits)
	}
	return limits
}

// SetQuota adds or replaces a quota, and reports whether its spec is new.
func (v *Inventory) SetQuota(object *v1alpha1.ReservationQuota) (changed bool) {
	all, i, known := v.findQuota(object)
	switch {
	case !known:
		all = slices.Insert(all, i, Quota{})
	case all[i].Object.UID == object.UID && all[i].Object.Generation == object.Generation:
		all[i].Object = object
		return false
	}
	all[i] = Quota{object, convert.Quota(object)}
	v.setQuotas(quota.Tenant(object.Namespace), all)
	return true
}

// RemoveQuota takes a quota out, unless another of its name has replaced it. It reports whether it did.
func (v *Inventory) RemoveQuota(object *v1alpha1.ReservationQuota) bool {
	all, i, known := v.findQuota(object)
	if !known || all[i].Object.UID != object.UID {
		return false
	}
	v.setQuotas(quota.Tenant(object.Namespace), slices.Delete(all, i, i+1))
	return true
}

func (v *Inventory) findQuota(object *v1alpha1.ReservationQuota) (all []Quota, index int, known bool) {
	all = v.quotas[quota.Tenant(object.Namespace)]
	index, known = slices.BinarySearchFunc(all, object.Name, func(q Quota, name string) int { return cmp.Compare(q.Object.Name, name) })
	return all, index, known
}

func (v *Inventory) setQuotas(tenant quota.Tenant, all []Quota) {
	if v.quotas[tenant] = all; len(all) == 0 {
		delete(v.quotas, tenant)
	}
	v.Book.Set(map[quota.Tenant][]quota.Quota{tenant: v.Limits(tenant)}, func(yield func(quota.Holding) bool) {
		for _, r := range v.holders[tenant] {
			if h, _ := convert.Held(r); v.config.LimitsOnly || !yield(h) {
				return
			}
		}
	})
}

// Held returns what the ledger has for a reservation, which may be that of another version.
func (v *Inventory) Held(r *v1alpha1.PathReservation) (quota.Holding, bool) {
	if entered := v.holders[quota.Tenant(r.Namespace)][r.UID]; entered != nil {
		return convert.Held(entered)
	}
	return quota.Holding{}, false
}

// SetReservation enters a reservation's grant, in place of that of any other version.
func (v *Inventory) SetReservation(r *v1alpha1.PathReservation) {
	v.RemoveReservation(r)
	h, held := convert.Held(r)
	if !held || !v.Ledger.Hold(h.Grants[0]) {
		return
	}
	if !v.config.LimitsOnly {
		v.Book.Hold(h)
	}
	if v.holders[h.Tenant] == nil {
		v.holders[h.Tenant] = map[types.UID]*v1alpha1.PathReservation{}
	}
	v.holders[h.Tenant][r.UID] = r
}

// RemoveReservation takes a reservation's grant out.
func (v *Inventory) RemoveReservation(r *v1alpha1.PathReservation) {
	h, held := v.Held(r)
	if !held {
		return
	}
	if v.Ledger.Release(h.Grants[0]); !v.config.LimitsOnly {
		v.Book.Release(h)
	}
	if delete(v.holders[h.Tenant], r.UID); len(v.holders[h.Tenant]) == 0 {
		delete(v.holders, h.Tenant)
	}
}
