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
	// lightRate writes a second. Meanwhile each kind of background write (Link status, events,
	// deletions) has its own rate limit, with a burst of busyBurst.
	lightRate  = 20
	quietAfter = time.Second
	busyBurst  = 10
	// lightBurst is small, so that a burst of decisions is noticed before its first Link statuses are due.
	lightBurst = 6
	// While the loop is busy, a background write also waits up to longestYield for the backlog to empty.
	// That outlasts most of the API server's garbage collections, during which extra writes delay decisions most.
	longestYield = time.Second
)

// Activity says whether the decision loop is making much use of the API server.
type Activity struct {
	light    *rate.Limiter
	lastBusy atomic.Pointer[time.Time]
	// caughtUp is closed when no decision is waiting any more. It is nil while none is.
	caughtUp atomic.Pointer[chan struct{}]
}

// NewActivity returns the activity of a loop that has written nothing.
func NewActivity() *Activity { return &Activity{light: rate.NewLimiter(lightRate, lightBurst)} }

// Note records one of the decision loop's writes.
func (a *Activity) Note() {
	if !a.light.Allow() {
		a.lastBusy.Store(new(time.Now()))
	}
}

// SetWaiting says whether any decision is still to be made or written. Only the loop may call it.
func (a *Activity) SetWaiting(waiting bool) {
	switch caughtUp := a.caughtUp.Load(); {
	case waiting && caughtUp == nil:
		a.caughtUp.Store(new(make(chan struct{})))
	case !waiting && caughtUp != nil:
		a.caughtUp.Store(nil)
		close(*caughtUp)
	}
}

func (a *Activity) busy() bool {
	last := a.lastBusy.Load()
	return last != nil && time.Since(*last) < quietAfter
}

// NewPacer returns a Pacer for one kind of write, which is limited to busyRate while the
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
	if !p.activity.busy() {
		return
	}
	_ = p.limiter.Wait(ctx) // fails only when the context has ended
	caughtUp := p.activity.caughtUp.Load()
	if caughtUp == nil {
		return
	}
	select {
	case <-*caughtUp:
	case <-ctx.Done():
	case <-time.After(min(longestYield, p.slack())):
	}
}

// slack is how long the pacer can wait before its bucket fills and it starts to lose tokens.
func (p *Pacer) slack() time.Duration {
	return time.Duration((busyBurst - 1 - p.limiter.Tokens()) / float64(p.limiter.Limit()) * float64(time.Second))
}
