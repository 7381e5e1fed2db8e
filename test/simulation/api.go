package simulation

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/test/history"
)

// maxFenceBytes is the API server's limit on an object's annotations.
const maxFenceBytes = 256 << 10

// Obstruction is why a reservation's status cannot be written.
type Obstruction int

// The obstructions.
const (
	Writable Obstruction = iota
	// Oversized refuses every write, as etcd does an object at its limit.
	Oversized
	// NearlyOversized refuses every write but one that changes only status.fence.
	NearlyOversized
	// Failing gives every write an error that proves nothing.
	Failing
	// Hanging answers no write.
	Hanging
)

// API stands for the API server. Stored objects are never changed, only replaced.
type API struct {
	// History is every change so far.
	History []history.Event

	world        *World
	version      int
	links        map[string]*v1alpha1.Link
	quotas       map[string]*v1alpha1.ReservationQuota // by namespace
	reservations map[string]*v1alpha1.PathReservation
	obstructions map[types.UID]Obstruction
	linkLog      []change[*v1alpha1.Link]
	quotaLog     []change[*v1alpha1.ReservationQuota]
	log          []change[*v1alpha1.PathReservation]
	fence        lease
	// gaveUp is set once any leader has given up on a reservation.
	gaveUp bool
}

// change is an entry in the log of one kind.
type change[Object metav1.Object] struct {
	object  Object
	deleted bool
	// position is its place in the history.
	position int
}

type lease struct {
	holder  *Process
	version int
	intents string
}

func newAPI(w *World) *API {
	return &API{
		world: w, links: map[string]*v1alpha1.Link{}, quotas: map[string]*v1alpha1.ReservationQuota{},
		reservations: map[string]*v1alpha1.PathReservation{}, obstructions: map[types.UID]Obstruction{},
	}
}

func (a *API) stamp(m *metav1.ObjectMeta) {
	a.version++
	if m.ResourceVersion = strconv.Itoa(a.version); m.UID == "" {
		m.UID, m.Generation = types.UID("uid-"+m.ResourceVersion), 1
		m.CreationTimestamp = metav1.NewTime(a.world.Now().Truncate(time.Second))
	}
}

// SetLink creates a Link, or changes its capacity, labels and outages.
func (a *API) SetLink(link *v1alpha1.Link) {
	if old := a.links[link.Name]; old != nil {
		link.UID, link.Generation = old.UID, old.Generation+1
	}
	a.stamp(&link.ObjectMeta)
	a.links[link.Name] = link
	a.recordLink(link, false)
}

// DeleteLink deletes a Link, if there is one of that name.
func (a *API) DeleteLink(name string) {
	if link := a.links[name]; link != nil {
		delete(a.links, name)
		a.recordLink(link, true)
	}
}

func (a *API) recordLink(link *v1alpha1.Link, deleted bool) {
	a.world.trace(func() string {
		outages, _ := json.Marshal(link.Spec.Outages)
		return fmt.Sprintf("#%d link %s %s %v %s deleted=%t", len(a.History), link.Name, &link.Spec.Capacity, link.Labels, outages, deleted)
	})
	a.History = append(a.History, history.Event{Link: link, Deleted: deleted, At: a.world.Now().Unix()})
	a.linkLog = append(a.linkLog, change[*v1alpha1.Link]{link, deleted, len(a.History) - 1})
	a.world.notify()
}

// SetQuota creates or changes the one quota that a namespace may have here.
func (a *API) SetQuota(q *v1alpha1.ReservationQuota) {
	if old := a.quotas[q.Namespace]; old != nil && equality.Semantic.DeepEqual(old.Spec, q.Spec) {
		return
	} else if old != nil {
		q.UID, q.Generation = old.UID, old.Generation+1
	}
	a.stamp(&q.ObjectMeta)
	a.quotas[q.Namespace] = q
	a.recordQuota(q, false)
}

// DeleteQuota deletes a namespace's quota, if it has one.
func (a *API) DeleteQuota(namespace string) {
	if q := a.quotas[namespace]; q != nil {
		delete(a.quotas, namespace)
		a.recordQuota(q, true)
	}
}

func (a *API) recordQuota(q *v1alpha1.ReservationQuota, deleted bool) {
	a.world.trace(func() string {
		spec, _ := json.Marshal(q.Spec)
		return fmt.Sprintf("#%d quota of %s %s deleted=%t", len(a.History), q.Namespace, spec, deleted)
	})
	a.History = append(a.History, history.Event{Quota: q, Deleted: deleted, At: a.world.Now().Unix()})
	a.quotaLog = append(a.quotaLog, change[*v1alpha1.ReservationQuota]{q, deleted, len(a.History) - 1})
	a.world.notify()
}

// Get returns a reservation, or nil. Names are unique across namespaces here.
func (a *API) Get(name string) *v1alpha1.PathReservation { return a.reservations[name] }

// Create stores a new reservation.
func (a *API) Create(r *v1alpha1.PathReservation) {
	r.Status = v1alpha1.PathReservationStatus{Phase: v1alpha1.PhasePending, ObservedGeneration: -1}
	a.store(r, history.Event{})
}

// Edit changes a reservation's spec, unless the schema would refuse that.
func (a *API) Edit(name string, edit func(*v1alpha1.PathReservationSpec)) {
	old := a.reservations[name]
	if old == nil || old.Status.Phase.Final() {
		return
	}
	r := *old
	edit(&r.Spec)
	if valid(&r.Spec) && !reflect.DeepEqual(r.Spec, old.Spec) {
		r.Generation++
		a.store(&r, history.Event{})
	}
}

// Annotate gives a reservation a new version, and changes nothing that the decider reads.
func (a *API) Annotate(name string) {
	if old := a.reservations[name]; old != nil {
		a.store(new(*old), history.Event{})
	}
}

// Obstruct sets what becomes of writes to a reservation, which keeps its version.
func (a *API) Obstruct(name string, obstruction Obstruction) {
	if r := a.reservations[name]; r != nil {
		a.world.trace(func() string { return fmt.Sprint("obstruction of ", name, ": ", obstruction) })
		a.obstructions[r.UID] = obstruction
	}
}

// Finalize begins the deletion of a reservation that has a finalizer.
func (a *API) Finalize(name string) {
	if old := a.reservations[name]; old != nil && old.DeletionTimestamp == nil {
		r := *old
		r.DeletionTimestamp, r.Generation = new(metav1.NewTime(a.world.Now())), r.Generation+1
		a.store(&r, history.Event{})
	}
}

// Delete deletes a reservation, if there is one of that name.
func (a *API) Delete(name string) {
	if old := a.reservations[name]; old != nil {
		a.store(new(*old), history.Event{Deleted: true})
	}
}

func (a *API) store(r *v1alpha1.PathReservation, event history.Event) {
	a.stamp(&r.ObjectMeta)
	if a.reservations[r.Name] = r; event.Deleted {
		delete(a.reservations, r.Name)
	}
	a.world.trace(func() string { return fmt.Sprintf("#%d %s deleted=%t", len(a.History), describe(r), event.Deleted) })
	event.Reservation, event.At, event.AfterGivingUp = r, a.world.Now().Unix(), a.gaveUp
	a.History = append(a.History, event)
	a.log = append(a.log, change[*v1alpha1.PathReservation]{r, event.Deleted, len(a.History) - 1})
	a.world.notify()
}

// knowledge is how much a writer knew.
type knowledge struct {
	// links and quotas count the changes of those kinds that it had seen.
	links, quotas int
	// began is the length of the history when it took over.
	began int
	// planned is how much of the history it had seen when it last had nothing to do.
	planned int
}

func (a *API) writeStatus(w commit.Write, knew knowledge) (commit.Outcome, *v1alpha1.PathReservation) {
	old := a.reservations[w.Reservation.Name]
	switch {
	case old == nil, w.Condition == commit.SameVersion && old.ResourceVersion != w.Reservation.ResourceVersion:
		return commit.Conflict, nil
	case w.Condition == commit.SameStatus && (old.UID != w.Reservation.UID || !equality.Semantic.DeepEqual(&old.Status, &w.Reservation.Status)):
		return commit.Refused, nil
	}
	if grant := w.Status.Grant; (grant != nil) != (w.Status.Phase == v1alpha1.PhaseAdmitted) || grant != nil && len(grant.Path) == 0 {
		panic("the schema would refuse the status of " + old.Name)
	}
	switch obstruction := a.obstructions[old.UID]; {
	case obstruction == Oversized, obstruction == NearlyOversized && w.Status.Fence == "":
		return commit.Refused, nil
	case obstruction == Failing, obstruction == Hanging:
		return commit.Unknown, nil
	case reflect.DeepEqual(&old.Status, w.Status):
		return commit.Stored, old // the API server makes no new version of an unchanged object
	}
	r := *old
	r.Status = *w.Status
	a.store(&r, history.Event{
		UnseenLinkChanges: len(a.linkLog) - knew.links, UnseenQuotaChanges: len(a.quotaLog) - knew.quotas,
		WriterBegan: knew.began, Unplanned: len(a.History) - knew.planned,
	})
	return commit.Stored, &r
}

// writeFence replaces the fence, if it is still at the version in a lease.
func (a *API) writeFence(l lease) bool {
	if len(l.intents) > maxFenceBytes {
		panic("the fence is too large to store")
	}
	if l.version != a.fence.version {
		return false
	}
	l.version++
	a.fence = l
	return true
}

// Names returns those of all reservations, in order.
func (a *API) Names() []string {
	names := make([]string, 0, len(a.reservations))
	for name := range a.reservations {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func describe(r *v1alpha1.PathReservation) string {
	seconds := func(t *metav1.Time) string {
		if t == nil {
			return ""
		}
		return fmt.Sprint(t.Unix() - epoch.Unix())
	}
	spec, status := &r.Spec, &r.Status
	text := fmt.Sprintf("%s/%s v%s gen %d/%d asks %v%s%s %s cost %d [%s,%s): %s %s", r.Namespace, r.Name, r.ResourceVersion,
		status.ObservedGeneration, r.Generation, spec.Path, spec.From, spec.To, &spec.Bandwidth, spec.Cost,
		seconds(spec.StartTime), seconds(spec.EndTime), status.Phase, status.Reason)
	if g := status.Grant; g != nil {
		text += fmt.Sprintf(" %v %s cost %d [%s,%s)", heldLinks(r), &g.Bandwidth, g.Cost, seconds(&g.StartTime), seconds(g.EndTime))
	} else {
		text += " (" + status.Message + ")"
	}
	if spec.Duration != nil {
		text += " for " + spec.Duration.Duration.String()
	}
	if spec.Bidirectional {
		text += " bidirectional"
	}
	if spec.LinkSelector != nil {
		text += " selective"
	}
	if spec.Guaranteed {
		text += " guaranteed"
	}
	if status.Fence != "" {
		text += " voided"
	}
	return text
}
