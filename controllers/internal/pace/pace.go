// Package pace slows the writes that must not delay decisions.
package pace

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// The decision loop is busy until quietAfter has passed since it last made more than
	// lightRate writes a second. Meanwhile each kind of side write (Link status, events,
	// deletions) gets a rate of its own, after a first burst.
	lightRate  = 20
	quietAfter = time.Second
	busyBurst  = 10
	// lightBurst is small, so that a rush is noticed before its first Link statuses are due.
	lightBurst = 6
)

// Activity says whether the decision loop is making much use of the API server.
type Activity struct {
	light    *rate.Limiter
	lastBusy atomic.Pointer[time.Time]
}

// NewActivity returns the activity of a loop that has written nothing.
func NewActivity() *Activity { return &Activity{light: rate.NewLimiter(lightRate, lightBurst)} }

// Note takes note of a write.
func (a *Activity) Note() {
	if !a.light.Allow() {
		a.lastBusy.Store(new(time.Now()))
	}
}

func (a *Activity) busy() bool {
	last := a.lastBusy.Load()
	return last != nil && time.Since(*last) < quietAfter
}

// NewPacer returns a Pacer for one kind of write, which may have so many a second while the
// loop is busy.
func (a *Activity) NewPacer(busyRate rate.Limit) *Pacer {
	return &Pacer{activity: a, limiter: rate.NewLimiter(busyRate, busyBurst)}
}

// Pacer slows a sequence of writes that must not delay decisions.
type Pacer struct {
	activity *Activity
	limiter  *rate.Limiter
}

// Wait returns when the next write may go.
func (p *Pacer) Wait(ctx context.Context) {
	if p.activity.busy() {
		_ = p.limiter.Wait(ctx) // fails only when the context has ended
	}
}
