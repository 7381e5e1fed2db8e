package inventory_test

import (
	"fmt"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/inventory"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/cluster"
)

func TestTheSumsDoNotDependOnTheOrderOfEvents(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limitsOnly := rapid.Bool().Draw(t, "limits only")
		v := inventory.New(inventory.Config{LimitsOnly: limitsOnly})
		link, quota := cluster.Link("l", "10G"), cluster.Quota("team", 100, "", "")
		v.SetLink(link)
		granted, hasQuota := map[string]int64{}, false
		reservation := func(t *rapid.T) *v1alpha1.PathReservation {
			size := rapid.Int64Range(1, 9).Draw(t, "size")
			r := cluster.Reservation("team", rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "name"), fmt.Sprint(size, "G"), size, "l")
			r.UID, r.Status.Phase = types.UID(r.Name), v1alpha1.PhaseAdmitted
			r.Status.Grant = &v1alpha1.Grant{Path: r.Spec.Path, Bandwidth: r.Spec.Bandwidth, Cost: size, StartTime: *cluster.At(time.Unix(1, 0))}
			return r
		}
		t.Repeat(map[string]func(*rapid.T){
			"store": func(t *rapid.T) {
				r := reservation(t)
				v.SetReservation(r)
				granted[r.Name] = r.Spec.Cost
			},
			"delete another version": func(t *rapid.T) {
				r := reservation(t)
				v.RemoveReservation(r)
				delete(granted, r.Name)
			},
			"quota": func(t *rapid.T) {
				if hasQuota = !hasQuota; hasQuota && !v.SetQuota(quota) || !hasQuota && !v.RemoveQuota(quota) {
					t.Fatal("a change of quota was not reported")
				}
			},
			"": func(t *rapid.T) {
				var sum, cost int64
				for _, size := range granted {
					sum += size
				}
				if hasQuota && !limitsOnly {
					cost = sum
				}
				if got := v.Ledger.Link("l").ReservedAt(5); got != ledger.Bandwidth(sum)*ledger.Gbps || len(v.Objects().Reservations) != len(granted) {
					t.Fatalf("%s is reserved for %v", got, granted)
				}
				if got := v.Book.GrantedCost("team", 5); got != ledger.Cost(cost) {
					t.Fatalf("the quota counts %d, want %d", got, cost)
				}
			},
		})
	})
}

func TestALateDeletionLeavesTheReplacementAlone(t *testing.T) {
	v := inventory.New(inventory.Config{})
	oldLink, link := cluster.Link("l", "1G"), cluster.Link("l", "2G")
	oldQuota, quota := cluster.Quota("team", 1, "", ""), cluster.Quota("team", 2, "", "")
	link.UID, quota.UID = "new", "new"
	v.SetLink(link)
	v.SetQuota(quota)
	if v.RemoveLink(oldLink) || v.RemoveQuota(oldQuota) || v.Link("l") != link || len(v.Quotas("team")) != 1 {
		t.Errorf("the inventory has %+v", v.Objects())
	}
}
