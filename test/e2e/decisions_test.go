package e2e_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

const forced = `"metadata":{"annotations":{"wayleave.dev/allow-preemption":"true"}}`

func during(r *v1alpha1.PathReservation, start, end time.Time) *v1alpha1.PathReservation {
	r.Spec.StartTime, r.Spec.EndTime = cluster.At(start), cluster.At(end)
	return r
}

func granted(e *Env, r *v1alpha1.PathReservation, want string) {
	e.T.Helper()
	if got := fmt.Sprint(&r.Status.Grant.Bandwidth, r.Status.Grant.Path); got != want {
		e.T.Errorf("%s holds %s, want %s", r.Name, got, want)
	}
}

func TestDecisions(t *testing.T) {
	t.Parallel()
	e := InProcess(t)
	e.Run("a full link", testFullLink)
	e.Run("windows", testWindows)
	e.Run("the passing of time", testPassingOfTime)
	e.Run("edits", testEdits)
	e.Run("routing", testRouting)
	e.Run("moves", testMoves)
	e.Run("links that shrink and vanish", testShrinkingLinks)
}

func testFullLink(e *Env) {
	e.Links("10G", "full")
	for i := range 10 {
		e.Decide(Ask(fmt.Sprint("holder", i), "1G", 1, "full"), v1alpha1.ReasonFits)
	}
	same := e.Decide(Ask("same", "1G", 1, "full"), v1alpha1.ReasonInsufficientCapacity)
	e.Condition(same, v1alpha1.ConditionStalled, "True")
	if evicted := Count(e.Settle(), v1alpha1.ReasonPreempted); evicted != 0 {
		e.T.Fatalf("a refused newcomer evicted %d", evicted)
	}

	dear := e.Decide(Ask("dear", "1G", 100, "full"), v1alpha1.ReasonPreemptedOthers)
	e.Condition(dear, v1alpha1.ConditionReady, "True")
	all := e.Settle()
	if evicted := Count(all, v1alpha1.ReasonPreempted); evicted != 1 {
		e.T.Fatalf("%d were preempted, want 1", evicted)
	}
	var survivor *v1alpha1.PathReservation
	for _, r := range all {
		if r.Status.Reason == v1alpha1.ReasonFits {
			survivor = r
		} else if by := r.Status.PreemptedBy; by != nil {
			e.Says(string(by.UID)+r.Status.Message, string(dear.UID), "default/dear", "link full")
			e.Eventually(func() error {
				events := e.Do("get events -o custom-columns=O:.involvedObject.name,R:.reason")
				if line := strings.Join(strings.Fields(events), " "); !strings.Contains(line, r.Name+" Preempted") || !strings.Contains(line, "dear PreemptedOthers") {
					return errors.New(events)
				}
				return nil
			})
		}
	}
	e.AwaitLink("full", func(s *v1alpha1.LinkStatus) bool {
		return s.Reserved.String() == "10G" && s.Available.IsZero() && s.Holders == 10 && s.RejectedCost == 2 && s.Price != "0"
	})

	e.Delete(survivor)
	e.Decide(Ask("next", "1G", 1, "full"), v1alpha1.ReasonFits)
}

func testWindows(e *Env) {
	e.Links("10G", "night")
	at := func(hour int) time.Time { return time.Date(2040, 1, 1, hour, 0, 0, 0, time.UTC) }
	first := e.Decide(during(Ask("first", "6G", 1, "night"), at(1), at(2)), v1alpha1.ReasonFits)
	e.Condition(first, v1alpha1.ConditionActive, "False")
	_, err := apply(e, "PathReservation", "second", `path: [night], bandwidth: 6G, startTime: "2039-12-31T21:00:00-05:00", endTime: "2040-01-01T04:00:00+01:00"`)
	e.Must(err)
	e.Await(Ask("second", "1", 1), v1alpha1.ReasonFits)
	e.Decide(during(Ask("across", "4G", 1, "night"), at(1), at(3)), v1alpha1.ReasonFits)

	e.Decide(during(Ask("twin1", "5G", 1, "night"), at(5), at(6)), v1alpha1.ReasonFits)
	e.Decide(during(Ask("twin2", "5G", 1, "night"), at(5), at(6)), v1alpha1.ReasonFits)
	e.Decide(during(Ask("twin3", "5G", 1, "night"), at(5), at(6)), v1alpha1.ReasonInsufficientCapacity)
	e.AwaitLink("night", func(s *v1alpha1.LinkStatus) bool {
		return s.Reserved.IsZero() && s.PeakReserved.String() == "10G" && s.Price == "0"
	})
}

func testPassingOfTime(e *Env) {
	e.Links("1G", "brief")
	soon := time.Now().Add(3 * time.Second)
	opening := e.Decide(during(Ask("opening", "500M", 1, "brief"), soon, soon.Add(time.Hour)), v1alpha1.ReasonFits)
	ending, stranded := Ask("ending", "500M", 1, "brief"), Ask("stranded", "1G", 1, "nowhere")
	ending.Spec.EndTime, stranded.Spec.EndTime = cluster.At(soon), cluster.At(soon)
	e.Create(ending, stranded)

	e.Condition(e.Await(ending, v1alpha1.ReasonEnded), v1alpha1.ConditionActive, "False")
	e.Condition(e.Await(stranded, v1alpha1.ReasonWindowPassed), v1alpha1.ConditionStalled, "True")
	e.Do("wait --for=condition=Active pres/" + opening.Name)
	e.Refused(e.Patch(ending, `{"spec":{"endTime":null}}`), "recreate it")
	e.Decide(Ask("heir", "500M", 1, "brief"), v1alpha1.ReasonFits)
}

func testEdits(e *Env) {
	e.Links("1G", "edited")
	r := e.Decide(Ask("resized", "900M", 1, "edited"), v1alpha1.ReasonFits)
	for _, bandwidth := range []string{"600M", "1G", "900M"} {
		e.Must(e.Patch(r, `{"spec":{"bandwidth":"`+bandwidth+`"}}`))
		granted(e, e.Await(r, v1alpha1.ReasonResized), bandwidth+" [edited]")
	}

	neighbour := e.Decide(Ask("neighbour", "100M", 5, "edited"), v1alpha1.ReasonFits)
	e.Must(e.Patch(r, `{"spec":{"bandwidth":"1G"}}`))
	granted(e, e.Await(r, v1alpha1.ReasonGrowthRefused), "900M [edited]")
	e.Condition(r, v1alpha1.ConditionResized, "False")
	e.Condition(r, v1alpha1.ConditionReady, "False")
	e.Condition(r, v1alpha1.ConditionAdmitted, "True")

	e.Must(e.Patch(r, `{"spec":{"cost":100}}`))
	granted(e, e.Await(r, v1alpha1.ReasonResized), "1G [edited]")
	e.Await(neighbour, v1alpha1.ReasonPreempted)
	if meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionStalled) != nil {
		e.T.Error("it is still Stalled after its growth was granted")
	}

	e.Must(e.Patch(r, `{"spec":{"endTime":"2001-01-01T00:00:00Z"}}`))
	e.Await(r, v1alpha1.ReasonEnded)
	e.AwaitLink("edited", func(s *v1alpha1.LinkStatus) bool { return s.Available.String() == "1G" })
}

func testRouting(e *Env) {
	waiting := e.Decide(Between("waiting", "1G", 1, "x", "y"), v1alpha1.ReasonNoRoute)
	e.Links("3G", "x--y")
	granted(e, e.Await(waiting, v1alpha1.ReasonFits), "1G [x--y]")
	moved := []*v1alpha1.PathReservation{
		e.Decide(Between("moved1", "1G", 2, "x", "y"), v1alpha1.ReasonFits),
		e.Decide(Between("moved2", "1G", 3, "x", "y"), v1alpha1.ReasonFits),
	}
	e.Links("3G", "x--z", "z--y")
	granted(e, e.Decide(Between("detour", "1G", 100, "x", "y"), v1alpha1.ReasonFits), "1G [x--z z--y]")

	// Three lose their link at once, and the detour has room for two.
	e.Must(e.Patch(cluster.Link("x--y", "0"), `{`+forced+`,"spec":{"capacity":0}}`))
	e.Await(waiting, v1alpha1.ReasonCapacityReduced)
	for _, r := range moved {
		granted(e, e.Await(r, v1alpha1.ReasonRerouted), "1G [x--z z--y]")
	}
}

func testMoves(e *Env) {
	e.Links("2G", "p--q")
	holder := e.Decide(Between("holder", "2G", 10, "p", "q"), v1alpha1.ReasonFits)
	e.Links("2G", "p--r", "r--q")
	e.Says(e.Decide(Ask("fixed", "1G", 100, "p--q"), v1alpha1.ReasonFits).Status.Message, "moving default/holder")
	granted(e, e.Await(holder, v1alpha1.ReasonRerouted), "2G [p--r r--q]")

	// The webhook lets a growth pass that only another route is wide enough for.
	e.Links("5G", "p--s", "s--q")
	cheap := e.Decide(Ask("squatter", "4G", 3, "p--s"), v1alpha1.ReasonFits)
	e.Eventually(func() error { return e.Patch(holder, `{"spec":{"bandwidth":"5G"}}`) })
	granted(e, e.Await(holder, v1alpha1.ReasonResized), "5G [p--s s--q]")
	if e.Await(cheap, v1alpha1.ReasonPreempted); holder.Status.DisplacedCost != 3 {
		e.T.Errorf("it has displaced a cost of %d", holder.Status.DisplacedCost)
	}
	e.Refused(e.Patch(holder, `{"spec":{"bandwidth":"6G"}}`), "no route from p to q is wide enough")

	cheap = e.Decide(Ask("blocker", "2G", 1, "p--r"), v1alpha1.ReasonFits)
	e.Must(e.Patch(holder, `{"spec":{"bandwidth":"2G"}}`))
	e.Await(holder, v1alpha1.ReasonResized)
	e.Must(e.Patch(cluster.Link("p--s", "0"), `{`+forced+`,"spec":{"capacity":0}}`))
	granted(e, e.Await(holder, v1alpha1.ReasonRerouted), "2G [p--r r--q]")
	e.Await(cheap, v1alpha1.ReasonPreempted)
}

func testShrinkingLinks(e *Env) {
	e.Links("2G", "fading")
	cheap := e.Decide(Ask("cheap", "1G", 1, "fading"), v1alpha1.ReasonFits)
	costly := e.Decide(Ask("costly", "1G", 9, "fading"), v1alpha1.ReasonFits)
	link := cluster.Link("fading", "1G")
	e.Must(e.Patch(link, `{`+forced+`,"spec":{"capacity":"1G"}}`))
	e.Says(e.Await(cheap, v1alpha1.ReasonCapacityReduced).Status.Message, "link fading", "1G")
	e.Await(costly, v1alpha1.ReasonFits)
	e.Must(e.Patch(link, `{`+forced+`}`))
	e.Delete(link)
	e.Await(costly, v1alpha1.ReasonLinkRemoved)
}
