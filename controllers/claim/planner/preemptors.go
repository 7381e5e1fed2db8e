package planner

import (
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// preemptors sets capacity aside for the undecided reservations that already have victims. A victim is written before
// its preemptor, so for a moment the capacity looks free. A run that asked for it then would be refused.
type preemptors map[types.UID]*preemptor

type preemptor struct {
	spec *v1alpha1.PathReservationSpec
	// aside is held in the ledger. It has no links until the first victim is seen.
	aside ledger.Grant
}

// observe takes a reservation's new version, before the network does.
func (all preemptors) observe(n *network, r *v1alpha1.PathReservation) {
	if convert.Answered(r) == r.Generation {
		all.forget(n, r.UID)
	} else if all[r.UID] == nil {
		all[r.UID] = &preemptor{spec: &r.Spec}
	}
	lost, held := n.Held(r)
	if by := r.Status.PreemptedBy; held && by != nil && all[by.UID] != nil {
		all[by.UID].claim(n.Ledger, lost.Grants[0].Path)
	}
}

func (p *preemptor) claim(l *ledger.Ledger, links []ledger.LinkName) {
	ask := convert.Ask(p.spec)
	more := ledger.Grant{Bandwidth: ask.Bandwidth, Window: ask.Window}
	more.Path = slices.DeleteFunc(slices.Clone(links), func(name ledger.LinkName) bool {
		return slices.Contains(p.aside.Path, name) || !ask.LeavesChoice() && !slices.Contains(ask.Path, name)
	})
	if !more.Window.Empty() && l.Hold(more) {
		more.Path = append(more.Path, p.aside.Path...)
		p.aside = more
	}
}

func (all preemptors) forget(n *network, uid types.UID) {
	if p := all[uid]; p != nil {
		n.Ledger.Release(p.aside)
		delete(all, uid)
	}
}
