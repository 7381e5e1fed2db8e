// Package pace slows the writes that must not delay decisions.
package pace

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// While decisions were written within quietAfter, each kind of side write (Link status,
	// events, deletions) gets busyRate a second, after a first burst.
	quietAfter = time.Second
	busyRate   = 2
	busyBurst  = 10
)

// Activity says whether the decision loop is using the API server.
type Activity struct{ lastWrite atomic.Pointer[time.Time] }

// Note takes note of a write.
func (a *Activity) Note() { a.lastWrite.Store(new(time.Now())) }

func (a *Activity) busy() bool {
	last := a.lastWrite.Load()
	return last != nil && time.Since(*last) < quietAfter
}

// NewPacer returns a Pacer for one kind of write.
func (a *Activity) NewPacer() *Pacer {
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
