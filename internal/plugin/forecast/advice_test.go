package forecast

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/cluster"
)

const hour = 3600

// crowdedLink returns an administrator's view of a link, and that of the tenant "team". Its timeline has so many steps at most.
func crowdedLink(t *rapid.T, steps int) (admin, tenant *Snapshot) {
	all := []v1alpha1.ReservationQuota{*cluster.Quota("other", 0, "", "10G")}
	if rapid.Bool().Draw(t, "has a quota") {
		all = append(all, *cluster.Quota("team", rapid.SampledFrom([]int64{0, 25, 500}).Draw(t, "totalCost"),
			rapid.SampledFrom([]string{"", "6G"}).Draw(t, "limit"), rapid.SampledFrom([]string{"", "2G", "5G"}).Draw(t, "share")))
	}
	admin = &Snapshot{Now: hour, Policy: engine.Randomized, Tenant: "team", Links: []v1alpha1.Link{*cluster.Link("l", "10G")}, Quotas: all}
	guaranteed := ledger.Loads{}
	for i := range rapid.IntRange(1, 8).Draw(t, "holders") {
		ask, namespace := drawAsk(t), rapid.SampledFrom([]string{"other", "other", "team"}).Draw(t, "namespace")
		if view := (&Snapshot{Now: hour, Tenant: "other", Links: admin.Links, Quotas: all, Reservations: admin.Reservations}); namespace == "team" && !admin.Fits(ask) || !view.Fits(ask) {
			continue
		}
		r := convert.Reservation(namespace, fmt.Sprint("r", i), ask)
		r.UID, r.Status.Phase = types.UID(r.Name), v1alpha1.PhaseAdmitted
		r.Status.Grant = &v1alpha1.Grant{Path: r.Spec.Path, Bandwidth: r.Spec.Bandwidth, Cost: r.Spec.Cost, Guaranteed: ask.Guaranteed, StartTime: *r.Spec.StartTime, EndTime: r.Spec.EndTime}
		admin.Reservations, admin.inventory = append(admin.Reservations, *r), nil
		if ask.Guaranteed {
			guaranteed.Hold(convert.LedgerGrant(r.Status.Grant))
		}
	}
	if rapid.Bool().Draw(t, "has an outage") {
		admin.Links[0].Spec.Outages, admin.inventory = []v1alpha1.Outage{{StartTime: convert.Time(2 * hour), EndTime: convert.Time(3*hour + 1)}}, nil
	}
	link, future := admin.Ledger().Link("l"), ledger.Window{Start: hour, End: ledger.Forever}
	admin.Links[0].Status = v1alpha1.LinkStatus{
		PeakReserved: new(convert.Quantity(link.Peak(future))), Guaranteed: new(convert.Quantity(guaranteed.Peak("l", future))),
		Timeline: convert.Timeline(link.Profile(guaranteed, hour, steps)),
	}
	tenant = admin.keeping(func(r *v1alpha1.PathReservation) bool { return r.Namespace == "team" })
	tenant.Quotas = all[1:]
	tenant.HideOthers(ledger.Ask{})
	return admin, tenant
}

func drawAsk(t *rapid.T) ledger.Ask {
	start := ledger.Instant(rapid.IntRange(1, 6).Draw(t, "start")) * hour
	return ledger.Ask{
		Path: []ledger.LinkName{"l"}, Bandwidth: ledger.Bandwidth(rapid.IntRange(1, 9).Draw(t, "gigabits")) * ledger.Gbps,
		Window: ledger.Window{Start: start, End: start + ledger.Instant(rapid.IntRange(1, 6).Draw(t, "hours"))*hour},
		Cost:   rapid.SampledFrom([]ledger.Cost{1, 10, 20}).Draw(t, "cost"), Guaranteed: rapid.IntRange(0, 2).Draw(t, "kind") == 2,
	}
}

func TestATenantIsToldWhatAnAdministratorIsOrThatItIsNotKnown(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		steps := rapid.SampledFrom([]int{2, v1alpha1.MaxTimelineSteps}).Draw(t, "steps")
		admin, tenant := crowdedLink(t, steps)
		ask := drawAsk(t)
		if doubt := tenant.Doubt(ask); doubt == "" && tenant.Fits(ask) != admin.Fits(ask) {
			t.Fatalf("the tenant is told %t", tenant.Fits(ask))
		} else if doubt != "" && steps > 2 {
			t.Fatalf("with the whole timeline, %s", doubt)
		}
	})
}

// ways holds, for each kind of advice, what a user would do who read it.
var ways = map[string]func(ask *ledger.Ask, value string){
	`as it is()`:             func(*ledger.Ask, string) {},
	`with guaranteed: (\w+)`: func(ask *ledger.Ask, _ string) { ask.Guaranteed = true },
	`without (guaranteed)`:   func(ask *ledger.Ask, _ string) { ask.Guaranteed = false },
	`a bandwidth of ([\d.]+G)`: func(ask *ledger.Ask, value string) {
		ask.Bandwidth = convert.Bandwidth(resource.MustParse(value))
	},
	`to start at (\S+Z)`:        func(ask *ledger.Ask, value string) { ask.Window.Start = instant(value) },
	`end at (\S+Z)`:             func(ask *ledger.Ask, value string) { ask.Window.End = instant(value) },
	`with a cost of (\d+)`:      setCost,
	`a cost of about (\d+)`:     setCost,
	`with a higher cost\.( It)`: func(ask *ledger.Ask, _ string) { ask.Cost = ledger.MaxCost },
}

func setCost(ask *ledger.Ask, value string) {
	cost, _ := strconv.Atoi(value)
	ask.Cost = ledger.Cost(cost)
}

func instant(text string) ledger.Instant {
	at, _ := time.Parse(time.RFC3339, text)
	return ledger.InstantOf(at)
}

func TestWhoeverFollowsTheAdviceGetsIn(t *testing.T) {
	followed := map[string]int{}
	follow := func(t *rapid.T, admin, user *Snapshot, asked ledger.Ask) {
		r := convert.Reservation("team", "refused", asked)
		r.Status.Phase, r.Status.Reason = v1alpha1.PhaseRejected, v1alpha1.ReasonInsufficientCapacity
		remedies := Remedies(r, user)
		for _, remedy := range remedies {
			// A tenant under a limit on cost cannot be promised that the most it may give is enough.
			if !strings.HasPrefix(remedy, "Recreate it") || strings.Contains(remedy, "a higher cost, up to") {
				continue
			}
			ask := asked
			for pattern, apply := range ways {
				if match := regexp.MustCompile(pattern).FindStringSubmatch(remedy); match != nil {
					followed[pattern]++
					apply(&ask, match[1])
				}
			}
			if decision := admin.Decide("again", ask); decision.Phase != engine.Admitted {
				t.Fatalf("after %q: %s", remedy, decision.Message)
			}
		}
		if admin.Fits(asked) && !slices.ContainsFunc(remedies, regexp.MustCompile(`as it is|It may fit now`).MatchString) {
			t.Fatalf("it fits, and the advice is %q", remedies)
		}
		if asked.Cost = admin.HighestCost(); slices.Contains(remedies, costIsNoHelp) && asked.Cost > 0 && admin.Decide("again", asked).Phase == engine.Admitted {
			t.Fatal("a higher cost does help")
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		admin, tenant := crowdedLink(t, rapid.SampledFrom([]int{3, v1alpha1.MaxTimelineSteps}).Draw(t, "steps"))
		for range 8 {
			ask := drawAsk(t)
			follow(t, admin, admin, ask)
			follow(t, admin, tenant, ask)
		}
	})
	for pattern := range ways {
		if followed[pattern] == 0 && !t.Failed() {
			t.Errorf("no advice matched %s", pattern)
		}
	}
}
