package fault_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

const (
	noWebhook = "--webhook-bind-address=0"
	// noElection makes a process believe at once, and for ever, that it leads.
	noElection = "--leader-elect=false"
	shortLease = "--leader-elect-lease-duration=3s"
)

// bypassed returns a cluster whose API server consults no webhook, so that it takes writes
// while no controller is running.
func bypassed(t *testing.T) *Env {
	t.Helper()
	e := Installed(t)
	e.Must(e.RemoveWebhook(t.Context()))
	return e
}

func direct(args ...string) cluster.PodOptions { return cluster.PodOptions{Args: args} }

// fill creates a 10G link and ten holders of 1G at a cost of 1.
func fill(e *Env, link v1alpha1.LinkName) (holders []*v1alpha1.PathReservation) {
	e.T.Helper()
	e.Links("10G", string(link))
	for i := range 10 {
		holders = append(holders, e.Decide(Ask(fmt.Sprint(link, i), "1G", 1, link), v1alpha1.ReasonFits))
	}
	return holders
}

// underLoad runs f during random traffic. Failed requests are part of the weather.
func underLoad(e *Env, seed uint64, f func()) {
	ctx, stop := context.WithCancel(e.T.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() {
		traffic, pace := e.NewTraffic(seed), time.NewTicker(15*time.Millisecond)
		defer pace.Stop()
		for ctx.Err() == nil {
			_ = traffic.Step()
			<-pace.C
		}
	})
	f()
}

func receive[T any](e *Env, from <-chan T) T {
	e.T.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(cluster.Patience):
		e.T.Fatal("what the test waits for did not happen")
		panic("unreachable")
	}
}

// catch holds back the first write that matches, until release is called.
func catch(p *proxy, matches func(*write) bool) (caught <-chan *write, release func()) {
	writes, released := make(chan *write, 1), make(chan struct{})
	var once sync.Once
	p.intercept(func(w *write) {
		first := false
		if matches(w) {
			once.Do(func() { first = true })
		}
		if first {
			writes <- w
			<-released
		}
	})
	return writes, sync.OnceFunc(func() { close(released) })
}

func wantVictims(e *Env, want int) {
	e.T.Helper()
	if got := Count(e.Settle(), v1alpha1.ReasonPreempted); got != want {
		e.T.Fatalf("%d were preempted, want %d", got, want)
	}
}
