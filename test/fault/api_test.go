package fault_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/history"
)

// The proxy tells the controller that each rejection is stored, and stores it only after
// the admission that follows.
func TestTheCheckerFailsWhenTheWriteOrderIsReversed(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	e.Broken = history.ErrOverbooked
	p := newProxy(e)
	e.StartLeader(p.pod(noWebhook))
	fill(e, "l")

	withheld := make(chan *write, 1)
	p.intercept(func(w *write) {
		if w.sets(v1alpha1.PhaseRejected) {
			withheld <- w
			w.result = httptest.NewRecorder()
			w.result.Header().Set("Content-Type", "application/json")
			fmt.Fprint(w.result, `{"kind":"PartialObjectMetadata","apiVersion":"meta.k8s.io/v1","metadata":{"resourceVersion":"1"}}`)
		}
	})
	e.Decide(Ask("dear", "1G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
	receive(e, withheld).send()
	wantVictims(e, 1)
}

func TestFailedAndAmbiguousWrites(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	pod := e.StartLeader(p.pod(noWebhook))
	e.Links("12G", MeshLinks...)

	var mutex sync.Mutex
	var late sync.WaitGroup
	var faults atomic.Int32
	random := rand.New(rand.NewPCG(*seed, 0))
	p.intercept(func(w *write) {
		mutex.Lock()
		fate, delay := random.IntN(18), time.Duration(random.IntN(300))*time.Millisecond
		mutex.Unlock()
		switch fate {
		case 0, 1, 2:
			w.reply = []int{http.StatusConflict, http.StatusTooManyRequests, http.StatusInternalServerError}[fate]
		case 3, 4: // it takes effect, and the reply is lost
			w.send()
			w.reply = []int{hangUp, http.StatusInternalServerError}[fate-3]
		case 5: // it is given up for lost, and takes effect later
			w.reply = http.StatusGatewayTimeout
			late.Go(func() {
				<-time.After(delay)
				w.send()
			})
		default:
			return
		}
		faults.Add(1)
	})
	underLoad(e, *seed, func() {
		for want := int32(25); want <= int32(25**kills); want += 25 {
			e.Eventually(func() error {
				if got := faults.Load(); got < want {
					return fmt.Errorf("only %d faults so far", got)
				}
				return nil
			})
		}
	})
	p.heal()
	e.Settle()
	late.Wait()
	if pod.Exited() {
		t.Error("the controller gave up")
	}
	t.Logf("%d faults injected", faults.Load())
}

func TestOneUnwritableVictimHoldsUpOnlyItsPreemptor(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	e.StartLeader(p.pod(noWebhook))
	e.Links("1G", "l", "other")
	victim := e.Decide(Ask("victim", "1G", 1, "l"), v1alpha1.ReasonFits)
	p.intercept(func(w *write) {
		if w.name == victim.Name {
			w.reply = http.StatusInternalServerError
		}
	})
	dear := Ask("dear", "1G", 100, "l")
	e.Create(dear)
	e.Decide(Ask("bystander", "1G", 1, "other"), v1alpha1.ReasonFits)
	e.Says(e.Do("get pres dear"), "Pending")

	// With the preemptor gone, the rejection that was never stored is taken back.
	e.Delete(dear)
	e.Decide(Ask("second-bystander", "1G", 1, "other"), v1alpha1.ReasonInsufficientCapacity)
	p.heal()
	e.Do("wait --for=jsonpath={.status.fence} pres/victim")
	e.Await(victim, v1alpha1.ReasonFits)
}

func TestAPIServerRestart(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	e.StartLeader(direct(noWebhook, noElection))
	e.Links("12G", MeshLinks...)
	fill(e, "l")
	underLoad(e, *seed, func() {
		e.Decide(Ask("before", "1G", 100, "l"), v1alpha1.ReasonPreemptedOthers)
		e.Must(e.RestartAPIServer())
		after := Ask("after", "1G", 100, "l")
		e.Eventually(func() error { return e.Client.Create(t.Context(), after) })
		e.Await(after, v1alpha1.ReasonPreemptedOthers)
	})
	e.Settle()
}

func TestAWatchThatExpires(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	e.StartLeader(p.pod(noWebhook))
	holders := fill(e, "l")

	p.holdWatches()
	e.Delete(holders[0])
	e.Delete(holders[1])
	p.expireWatches()
	e.Decide(Ask("heir", "2G", 9, "l"), v1alpha1.ReasonFits)

	// The informer reports this as a mere update.
	p.holdWatches()
	e.Delete(holders[2])
	namesake := Ask(holders[2].Name, "1G", 1, "l")
	e.Create(namesake)
	p.expireWatches()
	e.Await(namesake, v1alpha1.ReasonFits)
	e.Decide(Ask("one-too-many", "1G", 1, "l"), v1alpha1.ReasonInsufficientCapacity)
}

func TestChangesInMidCycle(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	e.StartLeader(p.pod(noWebhook))
	// contest holds back one write of a preemption, while something else happens.
	contest := func(link v1alpha1.LinkName, held v1alpha1.Phase, meanwhile func(victim, dear *v1alpha1.PathReservation)) (victim, dear *v1alpha1.PathReservation) {
		e.Links("1G", string(link))
		victim, dear = e.Decide(Ask(string(link)+"-victim", "1G", 1, link), v1alpha1.ReasonFits), Ask(string(link)+"-dear", "1G", 100, link)
		caught, release := catch(p, func(w *write) bool { return w.sets(held) })
		defer release()
		e.Create(dear)
		receive(e, caught)
		meanwhile(victim, dear)
		return victim, dear
	}

	_, dear := contest("deleted", v1alpha1.PhaseRejected, func(victim, _ *v1alpha1.PathReservation) { e.Delete(victim) })
	e.Await(dear, v1alpha1.ReasonFits)

	victim, dear := contest("dearer", v1alpha1.PhaseRejected, func(victim, _ *v1alpha1.PathReservation) {
		e.Must(e.Patch(victim, `{"spec":{"cost":1000}}`))
	})
	e.Await(dear, v1alpha1.ReasonInsufficientCapacity)
	e.Await(victim, v1alpha1.ReasonResized)

	_, dear = contest("recreated", v1alpha1.PhaseAdmitted, func(_, dear *v1alpha1.PathReservation) {
		e.Delete(dear)
		e.Create(Ask(dear.Name, "1G", 1, "elsewhere"))
	})
	e.Await(dear, v1alpha1.ReasonLinkNotFound)
	e.Decide(Ask("heir", "1G", 1, "recreated"), v1alpha1.ReasonFits)

	_, dear = contest("labelled", v1alpha1.PhaseAdmitted, func(_, dear *v1alpha1.PathReservation) {
		e.Must(e.Patch(dear, `{"metadata":{"labels":{"a":"b"}}}`))
	})
	e.Await(dear, v1alpha1.ReasonPreemptedOthers)
}

func TestSomebodyElsesFinalizer(t *testing.T) {
	t.Parallel()
	e := Running(t)
	e.Links("1G", "l")
	lingering := Ask("lingering", "1G", 1, "l")
	lingering.Finalizers = []string{"example.com/teardown"}
	e.Delete(e.Decide(lingering, v1alpha1.ReasonFits))
	e.Decide(Ask("too-early", "1G", 1, "l"), v1alpha1.ReasonInsufficientCapacity)
	e.Must(e.Patch(lingering, `{"metadata":{"finalizers":null}}`))
	e.Decide(Ask("in-time", "1G", 1, "l"), v1alpha1.ReasonFits)
}
