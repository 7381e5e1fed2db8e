package e2e_test

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/util/resourceversion"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// A leader that starts finds several changes at once, and must take them in a good order.
func TestChangesWhileTheControllerIsDown(t *testing.T) {
	t.Parallel()
	e := Running(t)
	e.Must(e.RemoveWebhook(t.Context()))
	resize := func(r *v1alpha1.PathReservation, bandwidth string) {
		e.Must(e.Patch(r, `{"spec":{"bandwidth":"`+bandwidth+`"}}`))
	}

	e.Run("a shrink makes room for an older holder's growth", func(sub *Env) {
		e.Links("10G", "l")
		older := e.Decide(Ask("older", "3G", 50, "l"), v1alpha1.ReasonFits)
		<-time.After(time.Until(older.CreationTimestamp.Add(time.Second))) // creation times have whole seconds
		younger := e.Decide(Ask("younger", "7G", 1, "l"), v1alpha1.ReasonFits)
		restart(e, func() {
			resize(younger, "1G")
			resize(older, "9G")
		})
		sub.Await(older, v1alpha1.ReasonResized)
		sub.Await(younger, v1alpha1.ReasonResized)
	})

	// The check of the history objects if the holder is preempted for a growth that it never got.
	e.Run("a growth is stored before it is preempted", func(sub *Env) {
		e.Links("10G", "m")
		grown, dear := e.Decide(Ask("grown", "2G", 1, "m"), v1alpha1.ReasonFits), Ask("dear", "5G", 100, "m")
		restart(e, func() {
			resize(grown, "8G")
			e.Create(dear)
		})
		sub.Await(dear, v1alpha1.ReasonPreemptedOthers)
	})

	e.Run("two swap links while one grows", func(sub *Env) {
		e.Links("2G", "a--b", "b--c")
		growing := e.Decide(Between("growing", "2G", 100, "a", "b"), v1alpha1.ReasonFits)
		e.Links("3G", "a--b--2")
		other := e.Decide(Between("other", "1G", 1, "a", "c"), v1alpha1.ReasonFits)
		restart(e, func() {
			resize(growing, "3G")
			e.Must(e.Patch(cluster.Link("a--b", "0"), `{"spec":{"capacity":"1G"}}`))
			e.Delete(cluster.Link("b--c", "0"))
			e.Create(cluster.Link("b--c--2", "1G"))
		})
		granted(sub, sub.Await(growing, v1alpha1.ReasonResized), "3G [a--b--2]")
		granted(sub, sub.Await(other, v1alpha1.ReasonRerouted), "1G [a--b b--c--2]")
	})
}

func TestExpiriesTakeTurns(t *testing.T) {
	t.Parallel()
	const count = 600
	e := Running(t)
	e.Must(e.RemoveWebhook(t.Context()))
	e.Links("1P", "l")
	restart(e, func() {
		end := time.Now().Add(-time.Minute).Truncate(time.Second)
		var group errgroup.Group
		group.SetLimit(16)
		for i := range count {
			group.Go(func() error {
				r := during(Ask(fmt.Sprint("r", i), "1G", 1, "l"), end.Add(-time.Hour), end)
				if err := e.Client.Create(t.Context(), r); err != nil {
					return err
				}
				r.Status = v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseAdmitted, ObservedGeneration: 1, Grant: &v1alpha1.Grant{
					Path: r.Spec.Path, Bandwidth: r.Spec.Bandwidth, Cost: 1, StartTime: *r.Spec.StartTime, EndTime: r.Spec.EndTime,
				}}
				return e.Client.Status().Update(t.Context(), r)
			})
		}
		e.Must(group.Wait())
		e.Create(Ask("last", "1G", 1, "l"))
	})
	var all map[string]*v1alpha1.PathReservation
	e.Eventually(func() error {
		if all = e.Settle(); Count(all, v1alpha1.ReasonEnded) < count {
			return fmt.Errorf("only %d have expired", Count(all, v1alpha1.ReasonEnded))
		}
		return nil
	})
	if later := writtenAfter(all, "last"); later < count/2 {
		t.Errorf("only %d expiries were written after the newcomer's admission", later)
	}
}

func writtenAfter(all map[string]*v1alpha1.PathReservation, name string) (count int) {
	for _, r := range all {
		if order, _ := resourceversion.CompareResourceVersion(r.ResourceVersion, all[name].ResourceVersion); order > 0 {
			count++
		}
	}
	return count
}
