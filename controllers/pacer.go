package controllers

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/utils/clock"
)

const (
	// While decisions were written within quietAfter, each kind of side write (Link status,
	// events, deletions) gets busyRate a second, after a first burst.
	quietAfter = time.Second
	busyRate   = 5
	busyBurst  = 20
)

// activity says whether the decision loop is using the API server.
type activity struct {
	clock     clock.PassiveClock
	writing   atomic.Bool
	lastWrite atomic.Pointer[time.Time]
}

// begin notes the start of some writes, and returns a function that notes their end.
func (a *activity) begin() (end func()) {
	a.writing.Store(true)
	return func() {
		a.lastWrite.Store(new(a.clock.Now()))
		a.writing.Store(false)
	}
}

func (a *activity) busy() bool {
	last := a.lastWrite.Load()
	return a.writing.Load() || last != nil && a.clock.Since(*last) < quietAfter
}

func (a *activity) newPacer() *pacer {
	return &pacer{activity: a, limiter: rate.NewLimiter(busyRate, busyBurst)}
}

// pacer slows a sequence of writes that must not delay decisions.
type pacer struct {
	activity *activity
	limiter  *rate.Limiter
}

func (p *pacer) wait(ctx context.Context) {
	if p.activity.busy() {
		_ = p.limiter.Wait(ctx) // fails only when the context has ended
	}
}
