package planner

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	idle, granted, reduced = v1alpha1.ReasonIdle, v1alpha1.ReasonGranted, v1alpha1.ReasonReduced
	scheduled, noCapacity  = v1alpha1.ReasonScheduled, v1alpha1.ReasonInsufficientCapacity
)

func TestEachRunBooksAfreshAndFewRecordsAreKept(t *testing.T) {
	w := newWorld(t)
	w.claim("backup", "4G", lasting(100))
	for night := range 6 {
		w.want("backup", "", idle)
		began := w.now - epoch
		w.start("backup", "pod")
		w.want("backup", fmt.Sprintf("4G %d-%d", began, began+100), granted)
		w.run(10)
		w.finish("pod")
		w.run(int(linger) - 1)
		w.want("backup", fmt.Sprintf("4G %d-%d", began, began+100), v1alpha1.ReasonEnding)
		if w.run(1); night%2 == 0 {
			w.restart()
		}
	}
	if w.competitions() != 6 || len(w.reservations) != keepFinished {
		t.Errorf("six runs have competed %d times, and left %d reservations", w.competitions(), len(w.reservations))
	}
}

func TestAReplacementPodKeepsTheGrant(t *testing.T) {
	w := newWorld(t)
	w.claim("web", "2G")
	w.start("web", "old")
	w.run(5)
	w.finish("old")
	w.run(20)
	w.start("web", "new")
	w.run(100)
	if w.want("web", "2G 0-", granted); len(w.created) != 1 {
		t.Errorf("it has made %d reservations", len(w.created))
	}
}

func TestComingBack(t *testing.T) {
	for name, test := range map[string]func(w *world){
		"it books the time during and after a conflict": func(w *world) {
			w.book("event", "9.5G", 100, 200)
			w.want("sync", "2G 0-100, 500M 100-200, 2G 200-", granted)
			w.run(100)
			w.want("sync", "500M 100-200, 2G 200-", reduced)
		},
		"it sits out a conflict that leaves too little": func(w *world) {
			w.book("event", "9.9G", 0, 200)
			w.want("sync", "2G 200-", scheduled)
			w.remove("event")
			w.want("sync", "2G 0-200, 2G 200-", granted)
		},
		"it does not ask for what its preemptor is about to get": func(w *world) {
			event := convert.Reservation("other", "event", ledger.Ask{Path: []ledger.LinkName{"l"}, Bandwidth: 9 * ledger.Gbps, Window: ledger.Window{End: ledger.Forever}})
			event.UID, event.Generation = "event", 1
			w.SetReservation(event)
			victim := w.reservations[w.created[0].Name].DeepCopy()
			victim.Status = v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseRejected, PreemptedBy: &v1alpha1.Preemptor{UID: "event"}}
			w.store(victim)
			w.want("sync", "1G 0-", reduced)
			w.RemoveReservation(event)
			w.want("sync", "2G 0-", granted)
		},
		"it grows as room appears": func(w *world) {
			w.book("x", "1G", 0, 0)
			w.book("y", "8.5G", 0, 0)
			w.want("sync", "500M 0-", reduced)
			w.remove("x")
			w.want("sync", "1.5G 0-", reduced)
			w.remove("y")
			w.want("sync", "2G 0-", granted)
		},
		"it grows for as long as there is room": func(w *world) {
			w.book("now", "9.5G", 0, 500)
			w.book("later", "9.5G", 500, 0)
			w.want("sync", "500M 0-", reduced)
			w.remove("now")
			w.want("sync", "2G 0-500, 500M 500-", granted)
		},
		"it gives up what it holds twice": func(w *world) {
			w.book("event", "9.5G", 100, 200)
			w.settle()
			w.remove("event")
			first := w.reservations[w.created[0].Name]
			w.grant(first, ledger.Grant{Bandwidth: 2 * ledger.Gbps, Window: ledger.Window{Start: epoch, End: ledger.Forever}}, "")
			w.want("sync", "2G 0-", granted)
		},
		"it keeps clear of an outage": func(w *world) {
			w.link = w.link.DeepCopy()
			w.link.Spec.Outages = []v1alpha1.Outage{{StartTime: convert.Time(epoch + 150), EndTime: convert.Time(epoch + 300)}}
			w.SetLink(w.link)
			w.book("event", "10G", 0, 100)
			w.want("sync", "2G 100-150, 2G 300-", scheduled)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.claim("sync", "2G", atLeast("500M"))
			w.start("sync", "pod")
			w.want("sync", "2G 0-", granted)
			if test(w); w.competitions() != 1 || len(w.refused) > 0 {
				t.Errorf("it has competed %d times, and was refused %q", w.competitions(), w.refused)
			}
		})
	}
}

func TestAnInterruptedRunGetsItsLostTimeAndThenGoesOnLate(t *testing.T) {
	w := newWorld(t)
	w.claim("pull", "8G", lasting(600), within(4800))
	w.start("pull", "pod")
	w.run(10)
	w.book("event", "5G", 90, 150)
	w.want("pull", "8G 0-100, 8G 160-660", granted)
	w.run(100)
	w.restart()
	w.want("pull", "8G 160-660", scheduled)
	w.run(540)
	w.want("pull", "8G 160-660, 8G 660-1260", granted)
	if status := w.statuses["pull"]; !status.Runs[0].Late || !meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionLate) || w.competitions() != 1 {
		t.Errorf("it has competed %d times, and has the status %+v", w.competitions(), status)
	}
}

func TestRunsTakeTurns(t *testing.T) {
	for name, options := range map[string][]option{"with a duration": {lasting(1000)}, "and a deadline": {lasting(1000), within(9000)}, "with neither": nil} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.claim("jobs", "8G", append(options, perOwner)...)
			jobs := []string{"c", "a", "b"}
			for _, job := range jobs {
				w.start("jobs", job)
				w.run(1)
			}
			for i, job := range jobs {
				if status := w.statuses["jobs"]; status.ActiveRuns != 1 || int(status.WaitingRuns) != 2-i || status.Runs[0].Current == nil || status.Runs[0].Owner != "Pod/"+job {
					t.Fatalf("it is the turn of %s, and the status is %+v", job, status)
				}
				w.finish(job)
				w.run(int(linger))
			}
			if w.want("jobs", "", idle); w.competitions() != 3 || len(w.refused) > 0 {
				t.Errorf("they have competed %d times, and were refused %q", w.competitions(), w.refused)
			}
		})
	}
}

func TestWaitingRunsAreServedByCostAndThenByAge(t *testing.T) {
	w := newWorld(t)
	w.book("holder", "10G", 0, 0)
	for i, name := range []string{"cheap", "old", "young"} {
		w.claim(name, "6G", costing(min(int64(i+1), 2)))
		w.start(name, name)
		w.run(1)
	}
	w.remove("holder")
	for _, name := range []string{"old", "young", "cheap"} {
		w.want(name, fmt.Sprintf("6G %d-", w.now-epoch), granted)
		w.finish(name)
		w.run(int(linger))
	}
}

func TestOneFreeSlotCausesFewWrites(t *testing.T) {
	for name, options := range map[string][]option{"with a duration": {lasting(1000)}, "with none": nil} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			for i := range 200 {
				w.claim(fmt.Sprint("c", i), "10G", options...)
				w.start(fmt.Sprint("c", i), fmt.Sprint("p", i))
			}
			w.run(1)
			w.writes, w.statusWrites = 0, 0
			if w.run(100); w.writes+w.statusWrites > 0 {
				t.Errorf("with nothing changing there were %d writes, and %d of statuses", w.writes, w.statusWrites)
			}
			w.finish("p0")
			w.run(int(linger))
			if w.writes > 10 || w.statusWrites > 20 || w.statuses["c1"].ActiveRuns != 1 {
				t.Errorf("there were %d writes, and %d of statuses; the next claim has %+v", w.writes, w.statusWrites, w.statuses["c1"])
			}
		})
	}
}

func TestEdits(t *testing.T) {
	w := newWorld(t)
	w.claim("c", "2G", lasting(100))
	w.start("c", "pod")
	w.run(10)
	w.claim("c", "4G", lasting(200), costing(7))
	if w.want("c", "4G 0-200", granted); w.reservations[w.created[0].Name].Status.Grant.Cost != 7 {
		t.Error("the cost was not applied")
	}
	w.book("rival", "5G", 0, 0)
	w.claim("c", "6G", lasting(200), costing(7))
	w.want("c", "4G 0-200", reduced)
	writes := w.writes
	if w.run(50); w.writes != writes {
		t.Error("the growth was tried again")
	}
	w.remove("rival")
	w.want("c", "6G 0-200", granted)
	w.claim("c", "1G")
	w.want("c", "1G 0-", granted)
	w.RemoveClaim(w.objects["c"])
	if w.settle(); len(w.reservations)+len(w.claims) > 1 {
		t.Errorf("a deleted claim has left %v", w.reservations)
	}
}

func TestAClaimHasNoMorePowerThanAReservation(t *testing.T) {
	limit := func(bandwidth, share string) v1alpha1.ReservationQuotaSpec {
		return v1alpha1.ReservationQuotaSpec{Links: []v1alpha1.LinkQuota{{Bandwidth: new(resource.MustParse(bandwidth)), Guaranteed: new(resource.MustParse(share))}}}
	}
	for name, tc := range map[string]struct {
		quota   v1alpha1.ReservationQuotaSpec
		options []option
		reason  v1alpha1.Reason
		message string
	}{
		"the cap on cost":      {options: []option{costing(1001)}, reason: v1alpha1.ReasonCostAboveCap, message: "limit of 1000"},
		"totalCost":            {v1alpha1.ReservationQuotaSpec{TotalCost: new(int64(5))}, []option{costing(6)}, v1alpha1.ReasonQuotaExceeded, "totalCost"},
		"maxDuration":          {v1alpha1.ReservationQuotaSpec{MaxDuration: &metav1.Duration{Duration: time.Hour}}, nil, v1alpha1.ReasonQuotaExceeded, "give the claim a duration"},
		"bandwidth":            {limit("1G", "0"), nil, v1alpha1.ReasonQuotaExceeded, "bandwidth"},
		"the guaranteed share": {limit("9G", "1G"), []option{guaranteed}, v1alpha1.ReasonQuotaExceeded, "guaranteed"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.quota(tc.quota)
			w.claim("c", "2G", tc.options...)
			w.start("c", "pod")
			w.want("c", "", tc.reason)
			if status := w.statuses["c"]; w.writes > 0 || !strings.Contains(status.Message, tc.message) || !meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionStalled) {
				t.Errorf("after %d writes the status is %+v", w.writes, status)
			}
		})
	}
	t.Run("a raised cost", func(t *testing.T) {
		w := newWorld(t)
		w.claim("c", "2G")
		w.start("c", "pod")
		w.settle()
		w.claim("c", "2G", costing(1001))
		if w.want("c", "2G 0-", v1alpha1.ReasonCostAboveCap); w.writes != 1 {
			t.Error("the cost was passed on")
		}
	})
}

func TestAGuaranteeReclaimsItsShareAndBacksOff(t *testing.T) {
	w := newWorld(t)
	w.quota(v1alpha1.ReservationQuotaSpec{Links: []v1alpha1.LinkQuota{{Guaranteed: new(resource.MustParse("3G"))}}})
	w.book("borrower", "10G", 0, 0)
	w.claim("c", "4G", atLeast("1G"), guaranteed)
	w.start("c", "pod")
	w.run(600) // this engine never preempts, so each request is refused
	last := w.created[len(w.created)-1].Spec
	if !last.Guaranteed || last.PreemptionPolicy != v1alpha1.PreemptionPolicyPreempt || convert.Bandwidth(last.Bandwidth) != 3*ledger.Gbps || len(w.created) > 25 {
		t.Errorf("the last of %d requests is %+v", len(w.created), last)
	}
}

func TestAWorkloadsRunOutlastsATakeover(t *testing.T) {
	w := newWorld(t)
	w.claim("c", "2G")
	w.SetMember(Member{UID: "w", Claim: types.NamespacedName{Namespace: "team", Name: "c"}, Runs: []v1alpha1.RunName{WorkloadRun("w")}})
	w.settle()
	w.restart()
	w.SetWorkloadsKnown(false)
	w.run(100)
	w.want("c", "workload-w 2G 0-", v1alpha1.ReasonEnding)
	w.SetWorkloadsKnown(true)
	w.want("c", "", idle)
}

func TestOneNamespacesRunsDoNotHoldUpAnothers(t *testing.T) {
	w := newWorld(t)
	w.claim("many", "10G", perOwner, costing(5))
	w.claim("few", "1G")
	few := w.objects["few"].DeepCopy()
	few.Namespace = "other"
	w.SetClaim(few)
	w.SetMember(Member{UID: "bystander", Claim: types.NamespacedName{Namespace: "other", Name: "few"}, Runs: []v1alpha1.RunName{""}})
	const runs = 3 * passSteps / leastSteps
	for i := range runs {
		w.start("many", fmt.Sprint(i))
	}
	result := w.Plan(w.now)
	if last := result.Batches[len(result.Batches)-1]; last.Namespace != "other" || len(result.Batches) > runs/2 {
		t.Fatalf("the first pass has %d batches, and ends in %s", len(result.Batches), last.Namespace)
	}
	planned := len(result.Batches)
	for passes := 0; result.WakeAt == w.now && passes < 20; passes++ {
		result = w.Plan(w.now)
		planned += len(result.Batches)
	}
	if planned != runs+1 || result.WakeAt == w.now {
		t.Errorf("%d of %d runs have been planned, and the next pass is at %s", planned, runs+1, result.WakeAt)
	}
}

func TestRunsCompeteOnceAndTakeWhatIsFree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w, names := newWorld(t), []string{"a", "b", "c"}
		giga := func(label string, least, most int) string {
			return fmt.Sprint(rapid.IntRange(least, most).Draw(t, label), "G")
		}
		for _, name := range names {
			options := []option{atLeast(giga("least", 1, 3)), costing(rapid.Int64Range(1, 2).Draw(t, "cost"))}
			if rapid.Bool().Draw(t, "timed") {
				options = append(options, lasting(rapid.IntRange(10, 200).Draw(t, "duration")))
			}
			w.claim(name, giga("bandwidth", 3, 8), options...)
			w.start(name, name)
		}
		if rapid.Bool().Draw(t, "lossy") {
			w.lose = func() bool { return rapid.IntRange(0, 3).Draw(t, "reply") == 0 }
		}
		for i := range rapid.IntRange(0, 12).Draw(t, "events") {
			switch from := ledger.Instant(rapid.IntRange(0, 60).Draw(t, "from")); rapid.IntRange(0, 3).Draw(t, "event") {
			case 0:
				w.restart()
			case 1:
				if name := fmt.Sprint("rival", rapid.IntRange(0, i).Draw(t, "rival")); w.reservations[name] != nil {
					w.remove(name)
				}
			default:
				w.book(fmt.Sprint("rival", i), giga("rival", 1, 10), from, from+ledger.Instant(rapid.IntRange(1, 400).Draw(t, "length")))
			}
			w.run(rapid.IntRange(0, 40).Draw(t, "pause"))
		}
		w.lose = nil
		w.run(int(longestBackoff))

		if w.competitions() != len(names) || len(w.refused) > 0 {
			t.Fatalf("they have competed %d times, and were refused %q", w.competitions(), w.refused)
		}
		for _, name := range names {
			c := w.claims[types.NamespacedName{Namespace: "team", Name: name}]
			r, has := c.runs[""], ledger.Bandwidth(0)
			for i, b := range r.held(w.now) {
				if i > 0 && b.Window.Start < r.held(w.now)[i-1].Window.End {
					t.Fatalf("%s holds some time twice: %s", name, w.schedule(name))
				}
				if b.Window.Contains(w.now) {
					has = b.Bandwidth
				}
			}
			soon := ledger.Window{Start: w.now, End: w.now + ledger.Instant(max(shortestSlot, c.Length))}
			if free := 10*ledger.Gbps - w.loadWithout("").Ledger.Link("l").Peak(soon); has < c.Bandwidth && free > 0 && has+free >= c.least {
				t.Fatalf("%s is free, and %s has only %s: %s", free, name, has, w.schedule(name))
			}
		}
	})
}

func TestAShortDurationDoesNotRenewWithoutEnd(t *testing.T) {
	w := newWorld(t)
	w.claim("c", "2G", lasting(1))
	w.start("c", "pod")
	if w.run(1000); len(w.created) > 8 || w.statuses["c"].Reason != granted {
		t.Errorf("it has made %d reservations, and is %s", len(w.created), w.statuses["c"].Reason)
	}
}

func TestAForgedAnnotationDoesNotGrowAReservationAboveTheCap(t *testing.T) {
	w := newWorld(t)
	w.claim("c", "8G")
	w.start("c", "pod")
	w.settle()
	forged := w.reservations[w.created[0].Name].DeepCopy()
	forged.Spec.Cost, forged.Spec.Bandwidth = 5000, resource.MustParse("1G")
	w.decide(forged)
	if w.want("c", "8G 0-", granted); w.reservations[forged.Name].Status.Grant.Cost != 1 {
		t.Errorf("it has the grant %+v", w.reservations[forged.Name].Status.Grant)
	}
}

func TestAWorkloadThatComesBackDoesNotCompeteAgain(t *testing.T) {
	w := newWorld(t)
	w.claim("c", "2G")
	w.SetMember(Member{UID: "w", Claim: types.NamespacedName{Namespace: "team", Name: "c"}, Runs: []v1alpha1.RunName{""}, Appeared: w.now.Time(), Competed: true})
	if w.want("c", "2G 0-", granted); w.competitions() != 0 {
		t.Error("it has competed")
	}
}

func TestPreemptedRunsDoNotCompeteAgainAfterARestart(t *testing.T) {
	const runs = 2 * keepFinished
	w := newWorld(t)
	w.claim("sync", "1G", perOwner)
	for i := range runs {
		w.start("sync", fmt.Sprint("pod-", i))
	}
	w.run(1)
	w.book("event", "10G", 0, 0)
	w.run(1)
	w.restart()
	if w.run(1); w.competitions() != runs {
		t.Errorf("%d runs have competed %d times", runs, w.competitions())
	}
}
