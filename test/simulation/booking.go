package simulation

import (
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// backLinks lead back over every hop of meshLinks but one.
var backLinks = []string{"b--a", "b--a--2", "c--b", "c--a", "d--c"}

func (t *tenants) duration() *metav1.Duration {
	return &metav1.Duration{Duration: time.Duration(1+t.random.IntN(4)) * time.Second}
}

// book gives a spec some of the fields that only booking runs have.
func (t *tenants) book(spec *v1alpha1.PathReservationSpec) {
	switch t.random.IntN(8) {
	case 0:
		spec.Duration, spec.EndTime = t.duration(), nil
	case 1, 2:
		spec.Duration, spec.StartTime, spec.EndTime = t.duration(), nil, t.soon(4)
	case 3, 4:
		spec.Duration, spec.StartTime, spec.EndTime = t.duration(), t.soon(0), t.soon(10)
	}
	if spec.Bidirectional = t.chance(0.25); spec.From != "" && t.chance(0.3) {
		spec.LinkSelector = &v1alpha1.LinkSelector{MatchLabels: map[string]v1alpha1.LabelValue{"tier": "wan"}}
	}
}

func (t *tenants) reschedule(spec *v1alpha1.PathReservationSpec) {
	if t.chance(0.4) {
		spec.StartTime = pick(t.World, nil, t.soon(0), t.soon(2))
	}
	if t.chance(0.3) {
		spec.Duration = pick(t.World, nil, t.duration(), t.duration())
	}
}

// changeOutages adds, edits or removes an outage, or gives a link other labels or another capacity.
func (t *tenants) changeOutages() {
	old := t.links[pick(t.World, pick(t.World, meshLinks[:min(len(meshLinks), t.paths+1)], meshLinks, backLinks)...)]
	if old == nil {
		return
	}
	link := old.DeepCopy()
	outages := &link.Spec.Outages
	switch choice := t.random.IntN(10); {
	case choice < 6 && len(*outages) < 3:
		*outages = append(*outages, pick(t.World,
			v1alpha1.Outage{}, v1alpha1.Outage{EndTime: t.soon(1)}, v1alpha1.Outage{StartTime: t.soon(0)}, v1alpha1.Outage{StartTime: t.soon(0), EndTime: t.soon(6)}))
	case choice < 7 && len(*outages) > 0:
		(*outages)[0].EndTime = t.soon(6)
	case choice < 9 && len(*outages) > 0:
		*outages = (*outages)[1:]
	default:
		link = t.link(link.Name, pick(t.World, link.Spec.Capacity.String(), t.bandwidth()))
	}
	t.SetLink(link)
}

// valid reports whether the schema accepts a spec's times.
func valid(spec *v1alpha1.PathReservationSpec) bool {
	least := time.Second
	if spec.Duration != nil {
		least = spec.Duration.Duration
	}
	return spec.StartTime == nil || spec.EndTime == nil || spec.EndTime.Sub(spec.StartTime.Time) >= least
}

// down reports whether any of some links has an outage.
func (w *World) down(links ...v1alpha1.LinkName) bool {
	now := cluster.At(w.Now())
	return slices.ContainsFunc(links, func(name v1alpha1.LinkName) bool {
		link := w.links[string(name)]
		return link != nil && slices.ContainsFunc(link.Spec.Outages, func(o v1alpha1.Outage) bool {
			return !now.Before(o.StartTime) && (o.EndTime == nil || now.Before(o.EndTime))
		})
	})
}

func heldLinks(r *v1alpha1.PathReservation) []v1alpha1.LinkName {
	if r.Status.Grant == nil {
		return nil
	}
	return slices.Concat(r.Status.Grant.Path, r.Status.Grant.ReturnPath)
}

// checkRelocated makes sure, once no window or outage is about to change, that nobody who only needs a way there is
// suspended beside a route with free capacity.
func (w *World) checkRelocated() error {
	for _, name := range w.Names() {
		r := w.Get(name)
		if spec := &r.Spec; spec.From == "" || spec.Bidirectional || spec.LinkSelector != nil || spec.Guaranteed ||
			w.RequireQuota || w.quotas[r.Namespace] != nil || !w.down(heldLinks(r)...) {
			continue
		}
		reached := []v1alpha1.NodeName{r.Spec.From}
		for i := 0; i < len(reached); i++ {
			for _, link := range w.links {
				if link.Spec.From == reached[i] && !slices.Contains(reached, link.Spec.To) && w.hasCapacity(link, r) {
					reached = append(reached, link.Spec.To)
				}
			}
		}
		if slices.Contains(reached, r.Spec.To) {
			return fmt.Errorf("%w: %s is suspended beside a free route", ErrStarved, describe(r))
		}
	}
	return nil
}

func (w *World) hasCapacity(link *v1alpha1.Link, mover *v1alpha1.PathReservation) bool {
	name, load := v1alpha1.LinkName(link.Name), int64(0)
	for _, r := range w.reservations {
		if r == mover || slices.Contains(heldLinks(r), name) {
			load += r.Status.Grant.Bandwidth.Value()
		}
	}
	return !w.down(name) && load <= link.Spec.Capacity.Value()
}
