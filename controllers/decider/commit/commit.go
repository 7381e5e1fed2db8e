// Package commit stores what has been decided. It knows what the API server holds or may hold, and sends
// a grant only once it fits there, so not overbooking does not depend on the planner. It retries and backs
// off, but never replans: it answers that an update is stored, must be planned again, or cannot be written.
package commit

import (
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/clock"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/queue"
	"wayleave.dev/wayleave/internal/container/agenda"
)

// Config sets up a Committer.
type Config struct {
	Clock clock.PassiveClock
	Log   logr.Logger
	// RequireQuota grants nothing to a namespace that has no quota.
	RequireQuota bool
}

// Committer is the write side of one term of leadership. It is not safe for concurrent use.
type Committer struct {
	log   logr.Logger
	clock clock.PassiveClock
	began time.Time

	record *Record
	// reservations is by namespace.
	reservations map[string]sets.Set[*Reservation]
	// attempts holds every write that may yet land.
	attempts sets.Set[*attempt]

	outbox outbox
	// writes are those that Flush will return.
	writes []Write
	fence  *fence.Fence
	// retries says when, since the term began, a reservation's next write may be tried.
	retries  agenda.Agenda[*Reservation, time.Duration]
	breakers breakers
	prober   prober

	// takeover is nil unless the predecessor's writes, which are inherited, are being voided.
	takeover  *fence.Takeover
	inherited []*attempt
}

// Result is the outcome of an event, a reply or a turn. The planner must act on it, and then Submit the
// reservation's next update.
type Result struct {
	// Reservation is set if the event, reply or turn has changed the state of one reservation.
	Reservation *Reservation
	// Previous is set if the reservation has a new version.
	Previous *v1alpha1.PathReservation
	// Overwritten is set if the new version has an unplanned decision: someone else's, or one that was rolled back.
	Overwritten bool

	// Stored is an update that is now stored.
	Stored *Update
	// Replan is an update that has waited too long for its capacity, and must be planned again.
	Replan *Update
	// Unwritable holds the reservations that have just been given up on. Their updates must be cancelled.
	Unwritable []*Reservation

	// Blocked is an update that waits for capacity which other updates have yet to release.
	Blocked *Update
	// KeepsConflicting is set if the reservation changes so often that no write which names a version will land.
	KeepsConflicting bool
	// Released is set if an unwritable reservation has fewer Claims, and Recovered if it can be written again.
	Released, Recovered bool
}

// New returns a Committer that knows no objects. Its fence has been seized with some intents.
func New(config Config, intents fence.Intents) *Committer {
	return &Committer{
		log: config.Log, clock: config.Clock, began: config.Clock.Now(),
		record: newRecord(config.RequireQuota), reservations: map[string]sets.Set[*Reservation]{}, attempts: sets.New[*attempt](),
		outbox: outbox{queues: map[queue.Key]*writeQueue{}}, fence: fence.New(intents), breakers: breakers{},
	}
}

// Record returns what the API server holds or may hold.
func (c *Committer) Record() *Record { return c.record }

// Unwritable counts the reservations that have been given up on.
func (c *Committer) Unwritable() int { return c.breakers.unwritable() }

// LastStored returns when a write was last known to be stored.
func (c *Committer) LastStored() time.Time { return c.prober.storedAt }

// NextWake returns when there is next something to send or to time out, if that is before some other time.
func (c *Committer) NextWake(other time.Time) time.Time {
	consider := func(at time.Time, ok bool) {
		if ok && at.Before(other) {
			other = at
		}
	}
	after, retrying := c.retries.Next()
	consider(c.began.Add(after), retrying)
	consider(c.fence.RetryAt())
	if c.takeover != nil {
		consider(c.takeover.Deadline(), true)
	}
	return other
}
