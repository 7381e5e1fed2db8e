package planner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
)

const epoch ledger.Instant = 1e9

// world has one link of 10G. It stands in for the API server and for an engine that never preempts, and the tests
// preempt by hand. test/e2e has the real ones.
type world struct {
	t rapid.TB
	*Planner
	now          ledger.Instant
	link         *v1alpha1.Link
	quotas       []*v1alpha1.ReservationQuota
	objects      map[string]*v1alpha1.BandwidthClaim
	members      map[types.UID]Member
	reservations map[string]*v1alpha1.PathReservation
	statuses     map[string]v1alpha1.BandwidthClaimStatus
	versions     int
	// lose, if set, says whether the reply to a write is lost.
	lose func() bool
	// writes and statusWrites count those, created holds every reservation that has been made, and refused those that
	// could not preempt and were refused.
	writes, statusWrites int
	created              []*v1alpha1.PathReservation
	refused              []string
}

func newWorld(t rapid.TB) *world {
	w := &world{
		t: t, now: epoch, link: convert.Link(ledger.LinkSpec{Name: "l", Capacity: 10 * ledger.Gbps}), objects: map[string]*v1alpha1.BandwidthClaim{},
		members: map[types.UID]Member{}, reservations: map[string]*v1alpha1.PathReservation{}, statuses: map[string]v1alpha1.BandwidthClaimStatus{},
	}
	w.restart()
	return w
}

func (w *world) restart() {
	w.Planner = New(Config{MaxCost: 1000})
	w.SetLink(w.link)
	for _, name := range []string{"team", "other"} {
		w.SetNamespace(&metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{Name: name}})
	}
	for _, q := range w.quotas {
		w.SetQuota(q)
	}
	for _, claim := range w.objects {
		w.SetClaim(claim)
	}
	for _, m := range w.members {
		w.SetMember(m)
	}
	for _, r := range w.reservations {
		w.SetReservation(r)
	}
}

type option func(*v1alpha1.BandwidthClaimSpec)

func atLeast(bandwidth string) option {
	return func(s *v1alpha1.BandwidthClaimSpec) { s.MinBandwidth = new(resource.MustParse(bandwidth)) }
}

func lasting(seconds int) option {
	return func(s *v1alpha1.BandwidthClaimSpec) {
		s.Duration = &metav1.Duration{Duration: time.Duration(seconds) * time.Second}
	}
}

func within(seconds int) option {
	return func(s *v1alpha1.BandwidthClaimSpec) {
		s.Within = &metav1.Duration{Duration: time.Duration(seconds) * time.Second}
	}
}

func costing(cost int64) option { return func(s *v1alpha1.BandwidthClaimSpec) { s.Cost = cost } }

func perOwner(s *v1alpha1.BandwidthClaimSpec)   { s.Scope = v1alpha1.ScopePerOwner }
func guaranteed(s *v1alpha1.BandwidthClaimSpec) { s.Guaranteed = true }

// claim creates one, or replaces its spec.
func (w *world) claim(name, bandwidth string, options ...option) {
	claim := &v1alpha1.BandwidthClaim{
		ObjectMeta: metav1.ObjectMeta{Namespace: "team", Name: name, UID: types.UID(name), Generation: 1, CreationTimestamp: *convert.Time(epoch)},
		Spec:       v1alpha1.BandwidthClaimSpec{Path: []v1alpha1.LinkName{"l"}, Bandwidth: resource.MustParse(bandwidth), Cost: 1, PreemptionPolicy: v1alpha1.PreemptionPolicyPreempt},
	}
	if old := w.objects[name]; old != nil {
		claim.Generation = old.Generation + 1
	}
	for _, apply := range options {
		apply(&claim.Spec)
	}
	w.objects[name] = claim
	w.SetClaim(claim)
}

func (w *world) quota(spec v1alpha1.ReservationQuotaSpec) {
	w.quotas = []*v1alpha1.ReservationQuota{{ObjectMeta: metav1.ObjectMeta{Namespace: "team", Name: "q", Generation: int64(w.now)}, Spec: spec}}
	w.SetQuota(w.quotas[0])
}

func (w *world) start(claim, pod string) {
	m := Member{UID: types.UID(pod), Claim: types.NamespacedName{Namespace: "team", Name: claim}, Runs: []v1alpha1.RunName{v1alpha1.RunName(pod), ""}, Owner: "Pod/" + pod, Appeared: w.now.Time()}
	w.members[m.UID] = m
	w.SetMember(m)
}

func (w *world) finish(pod string) {
	delete(w.members, types.UID(pod))
	w.RemoveMember(types.UID(pod))
}

func (w *world) store(r *v1alpha1.PathReservation) {
	w.versions++
	r.ResourceVersion, r.Status.ObservedGeneration = fmt.Sprint(w.versions), r.Generation
	if grant, held := convert.Grant(&r.Status); held {
		activity, _ := conditions.ActivityAt(w.now, &r.Spec, grant, ledger.New())
		r.Status = conditions.Refreshed(r.Status, activity, conditions.Enforcement{}, w.now)
	}
	w.reservations[r.Name] = r
	w.SetReservation(r)
}

func (w *world) remove(name string) {
	w.RemoveReservation(w.reservations[name])
	delete(w.reservations, name)
}

// grant gives a reservation a placement, or with an empty one ends it in some phase.
func (w *world) grant(r *v1alpha1.PathReservation, g ledger.Grant, otherwise v1alpha1.Phase) {
	r = r.DeepCopy()
	if r.Status = (v1alpha1.PathReservationStatus{Phase: otherwise}); g.Window.End > w.now {
		r.Status.Phase, r.Status.Grant = v1alpha1.PhaseAdmitted, &v1alpha1.Grant{
			Path: r.Spec.Path, Bandwidth: convert.Quantity(g.Bandwidth), Cost: r.Spec.Cost, Guaranteed: r.Spec.Guaranteed,
			StartTime: *convert.Time(g.Window.Start), EndTime: convert.Time(g.Window.End),
		}
	}
	w.store(r)
}

// loadWithout returns the grants, but for one reservation's.
func (w *world) loadWithout(name string) *inventory.Inventory {
	others := slices.DeleteFunc(slices.Collect(maps.Values(w.reservations)), func(r *v1alpha1.PathReservation) bool { return r.Name == name })
	return inventory.Of(inventory.Objects{Links: []*v1alpha1.Link{w.link}, Reservations: others})
}

// book gives another tenant a grant over some seconds from now, of which an end of zero has none. It cuts short whoever is in the way.
func (w *world) book(name, bandwidth string, from, to ledger.Instant) {
	window := ledger.Window{Start: w.now + from, End: w.now + to}
	if to == 0 {
		window.End = ledger.Forever
	}
	g := ledger.Grant{Path: []ledger.LinkName{"l"}, Bandwidth: convert.Bandwidth(resource.MustParse(bandwidth)), Window: window}
	r := convert.Reservation("other", name, ledger.Ask{Path: g.Path, Bandwidth: g.Bandwidth, Window: window, Cost: 1})
	r.UID = types.UID(name)
	w.grant(r, g, "")
	for _, victim := range slices.Sorted(maps.Keys(w.reservations)) {
		if held, ok := convert.Grant(&w.reservations[victim].Status); ok && victim != name {
			if short, found := w.loadWithout(victim).Ledger.FirstShortfall(held.From(w.now)); found {
				cut := w.reservations[victim].DeepCopy()
				if cut.Status.Shortening, cut.Status.Grant.EndTime = (&v1alpha1.Shortening{OriginalEndTime: convert.Time(held.Window.End)}), convert.Time(short.At); short.At <= max(w.now, held.Window.Start) {
					cut.Status = v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseRejected}
				}
				w.store(cut)
			}
		}
	}
}

func (w *world) decide(r *v1alpha1.PathReservation) {
	ask, load := convert.Ask(&r.Spec), w.loadWithout(r.Name)
	held, holds := convert.Grant(&r.Status)
	if edit := ask.Edit(held.Window, w.now); holds && edit.Ends || ask.Deadline() <= w.now && !holds {
		w.grant(r, ledger.Grant{}, v1alpha1.PhaseExpired)
		return
	} else if holds && edit.InPlace && !edit.Roams {
		ask = edit.Ask
	}
	g, fits := load.Ledger.Find(ledger.Search{Ask: ask.AsOf(w.now)})
	switch {
	case fits && holds && held.Window.Start <= w.now:
		g.Window.Start = held.Window.Start
	case !fits && ask.FreeOnly:
		w.refused = append(w.refused, r.Name)
	}
	if !fits && holds {
		r.Status.Reason = v1alpha1.ReasonGrowthRefused
		conditions.NoteVerdict(&r.Status, false, w.now)
		w.store(r)
		return
	}
	if !fits {
		g = ledger.Grant{}
	}
	w.grant(r, g, v1alpha1.PhaseRejected)
}

func (w *world) write(write Write) error {
	w.writes++
	stored := w.reservations[cmp.Or(write.Old, write.New).Name]
	switch {
	case write.Old == nil && stored != nil:
		return apierrors.NewAlreadyExists(schema.GroupResource{}, stored.Name)
	case write.Old == nil:
		r := write.New.DeepCopy()
		r.UID, r.Generation, r.CreationTimestamp = types.UID(fmt.Sprint(w.versions)), 1, *convert.Time(w.now)
		w.created = append(w.created, r)
		w.decide(r)
	case stored == nil || stored.ResourceVersion != write.Old.ResourceVersion:
		return apierrors.NewConflict(schema.GroupResource{}, write.Old.Name, nil)
	case write.New == nil:
		w.remove(stored.Name)
	case convert.Ask(&stored.Spec).Cost == convert.Ask(&write.New.Spec).Cost && stored.Spec.Bandwidth.Equal(write.New.Spec.Bandwidth) &&
		fmt.Sprint(convert.Times(&stored.Spec)) == fmt.Sprint(convert.Times(&write.New.Spec)):
		w.store(write.New.DeepCopy())
	case stored.Status.Phase.Final():
		w.t.Fatalf("%s is %s, and its spec was edited", stored.Name, stored.Status.Phase)
	default:
		r := write.New.DeepCopy()
		r.Generation++
		w.decide(r)
	}
	if w.lose != nil && w.lose() {
		return apierrors.NewTimeoutError("lost", 0)
	}
	return nil
}

// settle plans until nothing is left to do in this second.
func (w *world) settle() {
	for passes := 0; w.Changed() || w.now >= w.wakeAt || w.budgets.unfinished(); passes++ {
		if passes > 100 {
			w.t.Fatalf("the planner does not settle, and has made %d writes", w.writes)
		}
		result := w.Plan(w.now)
		for _, status := range result.Statuses {
			w.statuses[status.Key.Name] = status.BandwidthClaimStatus
			w.statusWrites++
		}
		for _, batch := range result.Batches {
			var err error
			for i := 0; i < len(batch.Writes) && err == nil; i++ {
				err = w.write(batch.Writes[i])
			}
			w.Done(batch, err, w.now)
		}
	}
}

func (w *world) run(seconds int) {
	w.settle()
	for range seconds {
		w.now++
		for _, r := range w.reservations {
			if g, held := convert.Grant(&r.Status); held && g.Window.End == w.now {
				w.grant(r, ledger.Grant{}, v1alpha1.PhaseExpired)
			} else if held && g.Window.Start == w.now {
				w.store(r.DeepCopy())
			}
		}
		w.settle()
	}
}

// schedule returns what a claim holds, run by run, in seconds from the start.
func (w *world) schedule(claim string) string {
	var parts []string
	for _, r := range slices.SortedFunc(maps.Values(w.reservations), func(a, b *v1alpha1.PathReservation) int {
		first, _ := convert.Grant(&a.Status)
		second, _ := convert.Grant(&b.Status)
		return cmp.Or(cmp.Compare(a.Labels[v1alpha1.RunLabel], b.Labels[v1alpha1.RunLabel]), cmp.Compare(first.Window.Start, second.Window.Start))
	}) {
		if g, held := convert.Grant(&r.Status); held && r.Labels[v1alpha1.ClaimLabel] == claim {
			end := fmt.Sprint(int64(g.Window.End - epoch))
			if g.Window.End == ledger.Forever {
				end = ""
			}
			parts = append(parts, strings.TrimSpace(fmt.Sprintf("%s %s %d-%s", r.Labels[v1alpha1.RunLabel], g.Bandwidth, g.Window.Start-epoch, end)))
		}
	}
	return strings.Join(parts, ", ")
}

// want settles, and then checks a claim's schedule and the reason in its status.
func (w *world) want(claim, schedule string, reason v1alpha1.Reason) {
	w.t.Helper()
	w.settle()
	if got, status := w.schedule(claim), w.statuses[claim]; got != schedule || status.Reason != reason {
		w.t.Fatalf("at %d, %s holds %q and is %s (%s), want %q and %s", w.now-epoch, claim, got, status.Reason, status.Message, schedule, reason)
	}
}

// competitions counts the reservations that could preempt.
func (w *world) competitions() (count int) {
	for _, r := range w.created {
		if r.Spec.PreemptionPolicy != v1alpha1.PreemptionPolicyNever {
			count++
		}
	}
	return count
}
