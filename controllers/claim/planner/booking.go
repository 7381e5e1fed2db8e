package planner

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/binding"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// A run's reservations are its only durable record. These annotations hold what their specs do not.
const (
	// createdAnnotation is when the run's first pod appeared. It tells the run from earlier ones of the same name.
	createdAnnotation = "wayleave.dev/run-created"
	// startedAnnotation is when a run with a duration first had bandwidth.
	startedAnnotation = "wayleave.dev/run-started"
	// endedAnnotation is on the last reservation of a run that is over.
	endedAnnotation = "wayleave.dev/run-ended"
	// generationAnnotation is the generation of the claim that the reservation was made or last edited for.
	generationAnnotation = "wayleave.dev/claim-generation"
)

// Annotations returns those of a reservation's annotations that the planner reads, or nil.
func Annotations(r *v1alpha1.PathReservation) map[string]string {
	if _, claimed := binding.ClaimOf(r); !claimed {
		return nil
	}
	kept := map[string]string{}
	for _, key := range []string{createdAnnotation, startedAnnotation, endedAnnotation, generationAnnotation} {
		if value, ok := r.Annotations[key]; ok && len(value) <= len(time.RFC3339) {
			kept[key] = value
		}
	}
	return kept
}

// Manages reports whether a reservation is one that the planner has made.
func Manages(r *v1alpha1.PathReservation) bool {
	_, ok := newBooking(r)
	return ok
}

// booking is a reservation of a run.
type booking struct {
	*v1alpha1.PathReservation
	run v1alpha1.RunName
	// number counts the reservations of all the runs that have had this name.
	number                  int
	created, started, ended ledger.Instant
	// Grant is empty if it holds nothing.
	ledger.Grant
}

func newBooking(r *v1alpha1.PathReservation) (booking, bool) {
	instant := func(key string) ledger.Instant {
		at, err := time.Parse(time.RFC3339, r.Annotations[key])
		if err != nil {
			return 0
		}
		return ledger.InstantOf(at)
	}
	claim, claimed := binding.ClaimOf(r)
	if !claimed {
		return booking{}, false
	}
	b := booking{PathReservation: r, run: binding.LabelledRun(r), created: instant(createdAnnotation), started: instant(startedAnnotation), ended: instant(endedAnnotation)}
	b.Grant, _ = convert.Grant(&r.Status)
	suffix, named := strings.CutPrefix(r.Name, namePrefix(claim.Name, b.run))
	number, err := strconv.ParseUint(suffix, 10, 31)
	b.number = int(number)
	return b, named && err == nil && b.created > 0
}

// namePrefix is followed by the booking's number. So whoever books a run from an outdated view, after a
// restart or a lost reply, picks a name that is taken.
func namePrefix(claim string, run v1alpha1.RunName) string {
	return fmt.Sprintf("%s-%.5x-", claim, sha256.Sum256([]byte(run)))
}

func (b booking) finished() bool { return b.Status.Phase.Final() }

func (b booking) undecided() bool {
	return convert.Answered(b.PathReservation) != b.Generation && b.DeletionTimestamp == nil
}

// asHeld returns an ask for just what it holds. An edit that starts from this asks for nothing back that it has lost.
func (b booking) asHeld() ledger.Ask {
	ask := convert.Ask(&b.Spec)
	ask.Bandwidth, ask.Window, ask.Length, ask.Cost = b.Bandwidth, b.Window, 0, ledger.Cost(b.Status.Grant.Cost)
	return ask
}

// Write changes one reservation. It creates New if Old is nil, and deletes Old if New is nil. It must fail if Old is
// not the present version.
type Write struct{ Old, New *v1alpha1.PathReservation }

// update returns the write that makes some changes to a booking, or none if they change nothing.
func (b booking) update(changes ...func(*v1alpha1.PathReservation)) []Write {
	changed := b.DeepCopy()
	for _, change := range changes {
		change(changed)
	}
	if equality.Semantic.DeepEqual(changed, b.PathReservation) {
		return nil
	}
	return []Write{{b.PathReservation, changed}}
}

func (b booking) delete() []Write { return []Write{{Old: b.PathReservation}} }

// asking sets the fields that a reservation may have edited.
func asking(ask ledger.Ask) func(*v1alpha1.PathReservation) {
	return func(r *v1alpha1.PathReservation) {
		ask.Selector = nil
		spec := convert.Reservation(r.Namespace, r.Name, ask).Spec
		r.Spec.Bandwidth, r.Spec.Cost, r.Spec.StartTime, r.Spec.EndTime, r.Spec.Duration = spec.Bandwidth, spec.Cost, spec.StartTime, spec.EndTime, spec.Duration
	}
}

func annotating(key, value string) func(*v1alpha1.PathReservation) {
	return func(r *v1alpha1.PathReservation) { metav1.SetMetaDataAnnotation(&r.ObjectMeta, key, value) }
}

// releasing has a reservation expire, which unlike a deletion leaves a record. One that has held nothing
// ends at its creation, so that it does not count as rejected.
func releasing(now ledger.Instant) func(*v1alpha1.PathReservation) {
	return func(r *v1alpha1.PathReservation) {
		end := convert.Time(now)
		if r.Status.Grant == nil {
			end = new(r.CreationTimestamp)
		}
		if !r.Status.Phase.Final() && convert.Times(&r.Spec).Window.End > now {
			r.Spec.StartTime, r.Spec.EndTime, r.Spec.Duration = nil, end, nil
		}
	}
}
