package fault_test

import (
	"flag"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

var (
	kills = flag.Int("kills", 12, "how many times to kill the controller under load")
	seed  = flag.Uint64("seed", 1, "seed of the load and of the faults")
)

func TestKillBetweenVictimAndPreemptor(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	pod := e.StartLeader(p.pod(noWebhook, noElection))
	fill(e, "l")

	caught, release := catch(p, func(w *write) bool { return w.sets(v1alpha1.PhaseAdmitted) })
	dear := Ask("dear", "3G", 100, "l")
	e.Create(dear)
	held := receive(e, caught)
	pod.Kill()
	held.reply = hangUp
	release()

	// A rival that would fit in the freed room, from a namespace of its own.
	e.Do("create namespace rival")
	rival := cluster.Reservation("rival", "rival", "1G", 1, "l")
	e.Create(rival)
	e.StartLeader(direct(noWebhook, noElection))
	e.Await(dear, v1alpha1.ReasonPreemptedOthers)
	e.Await(rival, v1alpha1.ReasonInsufficientCapacity)
	wantVictims(e, 3)
}

func TestKillBetweenTwoVictims(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	p := newProxy(e)
	pod := e.StartLeader(p.pod(noWebhook, noElection))
	fill(e, "l")

	var rejections atomic.Int32
	p.intercept(func(w *write) {
		if w.name != "" {
			if w.reply = hangUp; rejections.Add(1) == 1 {
				w.send()
				pod.Kill()
			}
		}
	})
	dear := Ask("dear", "3G", 100, "l")
	e.Create(dear)
	receive(e, pod.Done())
	e.StartLeader(direct(noWebhook, noElection))
	e.Await(dear, v1alpha1.ReasonPreemptedOthers)
	wantVictims(e, 3)
}

func TestKillsUnderLoad(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	for _, name := range MeshLinks {
		e.Create(cluster.Link(name, "12G"))
	}
	random := rand.New(rand.NewPCG(*seed, 0))
	var inFlight []*write
	var afterVictim, landedLate int
	underLoad(e, *seed, func() {
		for kill := range *kills {
			// Every third kill follows a victim's write. The others come after a random count.
			p, reached := newProxy(e), make(chan *write, 1)
			at, onVictim, fate := int32(1+random.IntN(30)), kill%3 == 0, random.IntN(3)
			var writes atomic.Int32
			var dying atomic.Bool
			p.intercept(func(w *write) {
				due := writes.Add(1) >= at && (!onVictim || w.isVictim())
				if due && !dying.Swap(true) {
					reached <- w
				}
				if dying.Load() {
					w.reply = hangUp
				}
			})
			// Leases take seconds to run out, so most generations do without.
			election := noElection
			if kill%6 == 5 {
				election = shortLease
			}
			pod := e.Start(p.pod(noWebhook, election))
			last := receive(e, reached)
			pod.Kill()

			// What the previous generation left in flight arrives only now, far too late.
			for _, w := range inFlight {
				if w.send() == http.StatusOK {
					landedLate++
				}
			}
			switch inFlight = nil; {
			case onVictim:
				afterVictim++
				last.send()
			case fate == 0:
				last.send()
			case fate == 1:
				inFlight = append(inFlight, last)
			}
		}
	})
	e.StartLeader(direct(noWebhook, noElection))
	e.Settle()

	events := e.History()
	last := map[string]*v1alpha1.PathReservation{}
	for _, event := range events {
		if event.Reservation != nil {
			last[event.Reservation.Name] = event.Reservation
		}
	}
	t.Logf("%d kills (%d right after a victim's write), %d late writes that landed, %d changes to %d reservations, %d preempted",
		*kills, afterVictim, landedLate, len(events), len(last), Count(last, v1alpha1.ReasonPreempted))
}
