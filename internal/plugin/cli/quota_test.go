package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"wayleave.dev/wayleave/internal/plugin/simulate"
)

func rquota(metadata, spec string) string { return document("ReservationQuota", metadata, spec) }

func TestSimulatedQuotas(t *testing.T) {
	l := link("l, labels: {tier: wan}", "capacity: 10G")
	for name, tc := range map[string]struct {
		manifests, flags string
		want             []string
	}{
		"selected by label, wherever the quota stands": {
			manifests: l + link("m", "capacity: 10G") + pres("a", "path: [l], bandwidth: 5G") + pres("b", "path: [m], bandwidth: 5G") +
				rquota("q", "links: [{selector: {matchLabels: {tier: wan}}, bandwidth: 4G}]"),
			want: []string{"a QuotaExceeded 0", "b Fits 5G [m]"},
		},
		"a guarantee": {
			manifests: l + rquota("q", "links: [{guaranteed: 2G}]") + pres("a, namespace: x", "path: [l], bandwidth: 9G, cost: 99") +
				pres("b", "path: [l], bandwidth: 2G, guaranteed: true"),
			want: []string{"x/a Fits 9G [l]", "b PreemptedOthers 2G [l] [x/a]"},
		},
		"a quota that is raised with an arrival": {
			manifests: l + rquota("q", "totalCost: 1") + pres(created("a", 0), "path: [l], bandwidth: 1G, cost: 2") +
				pres(created("b", 1), "path: [l], bandwidth: 1G, cost: 2") + rquota(edited("q", 1), "totalCost: 2"),
			want: []string{"a QuotaExceeded 0", "0", "b Fits 1G [l]"},
		},
		"costs that are swapped at one instant": {
			manifests: l + rquota("q", "totalCost: 10") + pres(created("a", 0), "path: [l], bandwidth: 1G") + pres(created("b", 0), "path: [l], bandwidth: 1G, cost: 9") +
				pres(edited("a", 1), "path: [l], bandwidth: 1G, cost: 9") + pres(edited("b", 1), "path: [l], bandwidth: 1G"),
			want: []string{"a Fits 1G [l]", "b Fits 1G [l]", "b Resized 1G [l]", "a Resized 1G [l]"},
		},
		"required": {
			manifests: l + rquota("q", "") + pres("a", "path: [l], bandwidth: 1G") + pres("b, namespace: x", "path: [l], bandwidth: 1G"),
			flags:     "--require-quota", want: []string{"a Fits 1G [l]", "x/b QuotaExceeded 0"},
		},
	} {
		if diff := cmp.Diff(tc.want, decisions(t, tc.manifests, "-f - "+tc.flags)); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
	refused(t, l+rquota("q", "maxDuration: 1d"), "simulate -f -", `ReservationQuota "default/q"`, "168h")
	refused(t, l+rquota("q", "totalcost: 1"), "simulate -f -", `unknown field "spec.totalcost"`)
}

func TestRejectedCostByNamespace(t *testing.T) {
	manifests := link("l", "capacity: 10G") + rquota("q, namespace: x", "totalCost: 50") + pres("a", "path: [l], bandwidth: 9G, cost: 3") +
		pres("b, namespace: x", "path: [l], bandwidth: 2G, cost: 40") + pres("c, namespace: x", "path: [l], bandwidth: 2G, cost: 20")
	var c simulate.Comparison
	if err := json.Unmarshal([]byte(run(t, manifests, "simulate -f - -o json")), &c); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff([]simulate.NamespaceTotals{
		{Namespace: "x", Counts: simulate.Counts{Reservations: 2, Kept: 1, Refused: 1, OverQuota: 1, RejectedCost: 20}},
		{Namespace: "default", Counts: simulate.Counts{Reservations: 1, Preempted: 1, RejectedCost: 3}},
	}, c.Results[0].Namespaces); diff != "" || c.Results[0].RejectedCost != 23 {
		t.Errorf("got %+v: %s", c.Results[0].Counts, diff)
	}
	says(t, strings.Join(strings.Fields(run(t, manifests, "simulate -f -")), " "), "REJECTED COST x 1 1 1 0 0 20 default 0 0 0 1 0 3")
	says(t, run(t, manifests, "simulate -f - -o jsonl"), `"limit":"totalCost"`)
	says(t, run(t, manifests, "report -f - -o -"), "<td>x</td><td>1</td><td>1</td><td>1</td><td>0</td><td>20</td>")

	onlyQuota := link("l", "capacity: 10G") + rquota("q, namespace: x", "links: [{bandwidth: 1G}]") + pres("a", "path: [l], bandwidth: 9G") + pres("b, namespace: x", "path: [l], bandwidth: 2G, cost: 7")
	page := run(t, onlyQuota, "report -f - -o -")
	if says(t, page, "Quotas caused every refusal", "the quota <b>x/q</b> and its limit bandwidth, which refused a cost of 7"); strings.Contains(page, "Upgrad") {
		t.Error("the report advises on links")
	}

	for i := range 30 {
		manifests += pres(fmt.Sprint("r, namespace: n", i), "path: [l], bandwidth: 1k")
	}
	says(t, run(t, manifests, "simulate -f -"), "and 7 more")
}
