package inventory

import (
	"maps"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Objects is what a cluster stores. The objects are only read.
type Objects struct {
	Links        []*v1alpha1.Link
	Quotas       []*v1alpha1.ReservationQuota
	Reservations []*v1alpha1.PathReservation
	// RequireQuota allows nothing to a namespace that has no quota.
	RequireQuota bool
}

// Of returns the inventory of some objects.
func Of(objects Objects) *Inventory {
	v := New(Config{RequireQuota: objects.RequireQuota})
	for _, link := range objects.Links {
		v.SetLink(link)
	}
	for _, q := range objects.Quotas {
		v.SetQuota(q)
	}
	for _, r := range objects.Reservations {
		v.SetReservation(r)
	}
	return v
}

// Objects returns the Links, the quotas, and the reservations that hold a grant, in no order.
func (v *Inventory) Objects() Objects {
	objects := Objects{Links: slices.Collect(maps.Values(v.links)), RequireQuota: v.config.RequireQuota}
	for _, all := range v.quotas {
		for _, q := range all {
			objects.Quotas = append(objects.Quotas, q.Object)
		}
	}
	for _, holders := range v.holders {
		objects.Reservations = slices.AppendSeq(objects.Reservations, maps.Values(holders))
	}
	return objects
}
