package fault_test

import (
	"net/http"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// The lease outlasts the test, so the standby can take over only if it is handed over.
func TestSIGTERMHandsTheLeaseOver(t *testing.T) {
	t.Parallel()
	const longLease = "--leader-elect-lease-duration=1h"
	e := Installed(t)
	leader := e.StartLeader(direct(longLease))
	e.Must(e.WaitForWebhook(t.Context()))
	e.Links("1P", "l")
	for _, name := range []string{"a", "b", "c"} {
		standby := e.StartStandby(direct(longLease)) // ready, though it does not lead
		leader.Signal(syscall.SIGTERM)
		receive(e, leader.Done())
		began := time.Now()
		r := Ask(name, "1G", 1, "l")
		e.Eventually(func() error { return e.Client.Create(t.Context(), r) })
		e.Await(r, v1alpha1.ReasonFits)
		t.Logf("from the leader's exit to its successor's first decision: %s", time.Since(began).Round(time.Millisecond))
		leader = standby
	}
}

func TestAFrozenLeadersWriteCannotLand(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	oldProxy, newProxy := newProxy(e), newProxy(e)
	old := e.StartLeader(oldProxy.pod(noWebhook, shortLease))
	e.Links("10G", "l")
	e.StartStandby(newProxy.pod(noWebhook, shortLease))

	stale, releaseStale := catch(oldProxy, func(w *write) bool { return w.sets(v1alpha1.PhaseAdmitted) })
	first, releaseFirst := catch(newProxy, func(w *write) bool { return w.name != "" && !w.voids() })
	defer releaseStale()
	defer releaseFirst()
	cheap, dear := Ask("cheap", "10G", 1, "l"), Ask("dear", "10G", 100, "l")
	e.Create(cheap)
	staleWrite := receive(e, stale)
	old.Signal(syscall.SIGSTOP)
	e.Create(dear)

	// The successor has decided, and has stored nothing of that yet.
	receive(e, first)
	if code := staleWrite.send(); code != http.StatusConflict {
		t.Errorf("the old leader's write got %d, want a conflict", code)
	}
	releaseFirst()
	e.Await(dear, v1alpha1.ReasonPreemptedOthers)

	underLoad(e, 1, func() {
		releaseStale()
		old.Signal(syscall.SIGCONT)
		receive(e, old.Done())
	})
	e.Settle()
}

// With no election, nothing but the fence tells the first process that it no longer leads.
func TestTwoThatBothBelieveTheyLead(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	first := e.StartLeader(p.pod(noWebhook, noElection))
	e.Links("10G", MeshLinks...)
	underLoad(e, 1, func() {
		e.StartLeader(direct(noWebhook, noElection))
		var landed atomic.Int32
		p.intercept(func(w *write) {
			if w.result = w.deliver(); w.result.Code == http.StatusOK {
				landed.Add(1)
			}
		})
		receive(e, first.Done())
		if landed.Load() > 0 {
			t.Errorf("%d writes of the deposed leader took effect", landed.Load())
		}
	})
	e.Says(first.Log(), "another process has taken over")
	e.Settle()
}

func TestAStandbyWhoseWatchLags(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	leader := e.StartLeader(direct(noWebhook))
	gone := fill(e, "emptied")
	p := newProxy(e)
	standby := e.StartStandby(p.pod(noWebhook))
	e.Must(standby.WaitForLog(t.Context(), "Attempting to acquire leader lease"))

	// The standby still sees these two waiting, the one link full and the other empty.
	tooLate, inTime := Ask("too-late", "1G", 1, "filled", "gate"), Ask("in-time", "10G", 1, "emptied", "gate")
	e.Decide(tooLate, v1alpha1.ReasonLinkNotFound)
	e.Decide(inTime, v1alpha1.ReasonLinkNotFound)
	p.holdWatches()
	fill(e, "filled")
	for _, r := range gone {
		e.Delete(r)
	}
	leader.Signal(syscall.SIGTERM)
	receive(e, leader.Done())
	e.Create(cluster.Link("gate", "1P"))

	e.Must(standby.WaitForLog(t.Context(), "Cannot take over yet"))
	e.Await(tooLate, v1alpha1.ReasonLinkNotFound)
	p.resumeWatches()
	e.Await(tooLate, v1alpha1.ReasonInsufficientCapacity)
	e.Await(inTime, v1alpha1.ReasonFits)
}
