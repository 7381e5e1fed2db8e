package simulation

import (
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// link returns a Link, which has a label if there are any selectors.
func (t *tenants) link(name, capacity string) *v1alpha1.Link {
	link := cluster.Link(name, capacity)
	if t.limited || t.booking {
		link.Labels = map[string]string{"tier": pick(t.World, "wan", "wan", "lan")}
	}
	return link
}

func (t *tenants) quota(namespace string) *v1alpha1.ReservationQuota {
	q := cluster.Quota(namespace, pick[int64](t.World, 0, 10, 20, 40), pick(t.World, "", "", "4G", "7G"), pick(t.World, "", "2G", "4G"))
	if t.chance(0.3) {
		key := "tier"
		if t.chance(0.1) {
			key = "not a key"
		}
		q.Spec.Links = append(q.Spec.Links, v1alpha1.LinkQuota{
			Selector: &v1alpha1.LinkSelector{MatchLabels: map[string]v1alpha1.LabelValue{key: "wan"}}, Bandwidth: new(resource.MustParse(t.bandwidth())),
		})
	}
	if t.chance(0.1) {
		q.Spec.MaxDuration = &metav1.Duration{Duration: 6 * time.Second}
	}
	if t.chance(0.1) {
		q.Spec.MaxAdvance = &metav1.Duration{Duration: 2 * time.Second}
	}
	return q
}

// changeQuota is an administrator's change, with no regard for the grants.
func (t *tenants) changeQuota() {
	switch namespace, link := pick(t.World, namespaces...), t.links[pick(t.World, meshLinks...)]; {
	case t.chance(0.2):
		t.DeleteQuota(namespace)
	case link != nil && t.chance(0.3):
		t.SetLink(t.link(link.Name, link.Spec.Capacity.String()))
	default:
		t.SetQuota(t.quota(namespace))
	}
}

// grab is one way for a tenant to try for more than its share.
func (t *tenants) grab() {
	r := t.draw(pick(t.World, namespaces...))
	pick(t.World, t.flood, t.retry, t.creep, t.splinter, t.hitAndRun)(r)
}

// persist is Repeat, until the schedule is to come to rest.
func (t *tenants) persist(times int, every time.Duration, happen func()) {
	t.Repeat(times, every, func() {
		if !t.sated {
			happen()
		}
	})
}

func (t *tenants) flood(r *v1alpha1.PathReservation) { t.persist(15, 0, func() { t.submit(r) }) }

// retry asks for a moment, again and again as each try lapses.
func (t *tenants) retry(r *v1alpha1.PathReservation) {
	t.persist(12, time.Second, func() {
		r.Spec.StartTime, r.Spec.Duration, r.Spec.EndTime = nil, nil, cluster.At(t.Now().Truncate(time.Second).Add(time.Second))
		t.submit(r)
	})
}

// creep grows by small steps.
func (t *tenants) creep(r *v1alpha1.PathReservation) {
	r.Spec.Bandwidth = resource.MustParse("500M")
	name, steps := t.submit(r), 1
	t.persist(12, t.upTo(300*time.Millisecond), func() {
		steps++
		t.Edit(name, func(spec *v1alpha1.PathReservationSpec) {
			spec.Bandwidth = resource.MustParse(fmt.Sprint(500*steps, "M"))
		})
	})
}

// splinter asks for slivers.
func (t *tenants) splinter(r *v1alpha1.PathReservation) {
	r.Spec.Bandwidth = resource.MustParse("1k")
	t.persist(20, t.upTo(50*time.Millisecond), func() { t.submit(r) })
}

// hitAndRun evicts whom it can, and then deletes or cheapens the preemptor.
func (t *tenants) hitAndRun(r *v1alpha1.PathReservation) {
	r.Spec.Bandwidth, r.Spec.Cost = resource.MustParse("4G"), pick[int64](t.World, 10, 20)
	every := 50*time.Millisecond + t.upTo(time.Second)
	t.persist(8, every, func() {
		name := t.submit(r)
		t.After(t.upTo(every), func() {
			if t.chance(0.7) {
				t.Delete(name)
			} else {
				t.Edit(name, func(spec *v1alpha1.PathReservationSpec) { spec.Cost = 1 })
			}
		})
	})
}
