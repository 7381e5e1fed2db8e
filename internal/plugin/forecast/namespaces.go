package forecast

import (
	"cmp"
	"maps"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// NamespaceUse is what a namespace holds, beside any limits. Its JSON form is part of the plugin's output.
type NamespaceUse struct {
	Namespace quota.Tenant `json:"namespace"`
	Grants    int          `json:"grants"`
	// Cost is that of the grants that are not guaranteed, and RejectedCost that of the Rejected reservations which still exist.
	Cost          ledger.Cost  `json:"cost"`
	DisplacedCost ledger.Cost  `json:"displacedCost"`
	RejectedCost  ledger.Cost  `json:"rejectedCost"`
	TotalCost     *ledger.Cost `json:"totalCost,omitempty"`

	// The rest is of Link, from now on.
	Link            ledger.LinkName   `json:"link,omitempty"`
	Peak            ledger.Bandwidth  `json:"peak"`
	BandwidthLimit  *ledger.Bandwidth `json:"bandwidthLimit,omitempty"`
	Guaranteed      ledger.Bandwidth  `json:"guaranteed"`
	GuaranteedShare *ledger.Bandwidth `json:"guaranteedShare,omitempty"`

	held, guaranteed ledger.Loads
	// fill is the part that it holds of what it may have of Link.
	fill float64
}

// Namespaces returns the use of each namespace that has a reservation or a quota, the fullest first.
// That is of one link or, if none is named, of all.
func (s *Snapshot) Namespaces(only ledger.LinkName) []NamespaceUse {
	uses := map[string]*NamespaceUse{}
	of := func(namespace string) *NamespaceUse {
		if uses[namespace] == nil {
			uses[namespace] = &NamespaceUse{Namespace: quota.Tenant(namespace), held: ledger.Loads{}, guaranteed: ledger.Loads{}}
		}
		return uses[namespace]
	}
	for i := range s.Quotas {
		q := &s.Quotas[i]
		u := of(q.Namespace)
		u.DisplacedCost = max(u.DisplacedCost, ledger.Cost(q.Status.DisplacedCost))
		if limit := q.Spec.TotalCost; limit != nil && (u.TotalCost == nil || ledger.Cost(*limit) < *u.TotalCost) {
			u.TotalCost = new(ledger.Cost(*limit))
		}
	}
	for i := range s.Reservations {
		r := &s.Reservations[i]
		grant, held := convert.Grant(&r.Status)
		switch {
		case held && !grant.Window.Empty() && grant.Bandwidth > 0 && (only == "" || slices.Contains(grant.Path, only)):
			of(r.Namespace).hold(r, grant)
		case r.Status.Phase == v1alpha1.PhaseRejected && (only == "" || wanted(r, v1alpha1.LinkName(only))):
			of(r.Namespace).RejectedCost += convert.RejectedCost(r)
		}
	}

	all := make([]NamespaceUse, 0, len(uses))
	for _, u := range uses {
		links := []ledger.LinkName{only}
		if only == "" {
			links = slices.Sorted(maps.Keys(u.held))
		}
		fullest := *u
		for _, name := range links {
			if on := s.useOn(*u, name); fullest.Link == "" || on.fill > fullest.fill {
				fullest = on
			}
		}
		all = append(all, fullest)
	}
	slices.SortFunc(all, func(a, b NamespaceUse) int {
		return cmp.Or(cmp.Compare(b.fill, a.fill), cmp.Compare(a.Namespace, b.Namespace))
	})
	return all
}

// wanted reports whether a rejected reservation is known to have asked for a link.
func wanted(r *v1alpha1.PathReservation, link v1alpha1.LinkName) bool {
	return slices.Contains(r.Spec.Path, link) || r.Status.Bottleneck != nil && r.Status.Bottleneck.Link == link
}

func (u *NamespaceUse) hold(r *v1alpha1.PathReservation, grant ledger.Grant) {
	u.Grants++
	if u.held.Hold(grant); convert.Guaranteed(r) {
		u.guaranteed.Hold(grant)
	} else {
		u.Cost += ledger.Cost(r.Status.Grant.Cost)
	}
}

// useOn returns a namespace's use with the figures of a link.
func (s *Snapshot) useOn(u NamespaceUse, name ledger.LinkName) NamespaceUse {
	future := ledger.Window{Start: s.Now, End: ledger.Forever}
	u.Link, u.Peak, u.Guaranteed = name, u.held.Peak(name, future), u.guaranteed.Peak(name, future)
	link := s.Ledger().Link(name)
	if link == nil {
		return u
	}
	limit, share := s.stored().Book.Limit(u.Namespace, link.Labels), s.stored().Book.Share(u.Namespace, link.Labels)
	if limit != quota.Unset {
		u.BandwidthLimit = &limit
	}
	if share > 0 {
		u.GuaranteedShare = &share
	}
	u.fill = float64(u.Peak) / float64(max(1, min(limit, link.Capacity)))
	return u
}
