package fault_test

import (
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// The history's check holds every write against the quotas.
func TestQuotasHoldInParallelAcrossAKill(t *testing.T) {
	t.Parallel()
	const creations = 200
	e := bypassed(t)
	// No controller has seen these when the creations begin.
	for i := range 3 {
		e.Do(fmt.Sprint("create namespace team", i))
		e.Create(cluster.Quota(fmt.Sprint("team", i), 150, "20G", "5G"))
	}
	e.Create(cluster.Link("l", "45G"), cluster.Link("m", "30G"))

	var creating errgroup.Group
	random := rand.New(rand.NewPCG(*seed, 0))
	create := func(from, to int) {
		for i := from; i < to; i++ {
			path := [][]v1alpha1.LinkName{{"l"}, {"m"}, {"l", "m"}}[random.IntN(3)]
			r := cluster.Reservation(fmt.Sprint("team", i%3), fmt.Sprint("r", i), fmt.Sprint(1+random.IntN(3), "G"), 1+random.Int64N(20), path...)
			r.Spec.Guaranteed = random.IntN(8) == 0
			creating.Go(func() error { return e.Client.Create(t.Context(), r) })
		}
	}
	p, inDoubt := newProxy(e), make(chan *write, creations)
	var admissions atomic.Int32
	p.intercept(func(w *write) {
		if w.sets(v1alpha1.PhaseAdmitted) && admissions.Add(1) > 5 {
			w.reply = hangUp
			select {
			case inDoubt <- w:
			default:
			}
		}
	})
	pod := e.Start(p.pod(noWebhook, noElection))
	create(0, creations/2)
	late := receive(e, inDoubt)
	create(creations/2, creations)
	pod.Kill()
	e.StartStandby(direct(noWebhook, noElection))
	late.send()
	e.Must(creating.Wait())

	all := e.Settle()
	over, admitted := Count(all, v1alpha1.ReasonQuotaExceeded), Count(all, v1alpha1.ReasonFits)+Count(all, v1alpha1.ReasonPreemptedOthers)
	if len(all) != creations || over < creations/10 || admitted < creations/10 {
		t.Errorf("of %d, %d are admitted and %d over quota", len(all), admitted, over)
	}
}
