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
	busyRate   = 8
	busyBurst  = 20
)

// activity says whether the decision loop is using the API server.
type activity struct {
	clock clock.PassiveClock
	last  atomic.Pointer[time.Time]
}

func (a *activity) note() { a.last.Store(new(a.clock.Now())) }

func (a *activity) newPacer() *pacer {
	return &pacer{activity: a, limiter: rate.NewLimiter(busyRate, busyBurst)}
}

// pacer slows a sequence of writes that must not delay decisions.
type pacer struct {
	activity *activity
	limiter  *rate.Limiter
}

func (p *pacer) wait(ctx context.Context) {
	if last := p.activity.last.Load(); last != nil && p.activity.clock.Since(*last) < quietAfter {
		_ = p.limiter.Wait(ctx) // fails only when the context has ended
	}
}
