package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// decisions sums up each line of a simulation.
func decisions(t *testing.T, manifests, flags string) (lines []string) {
	t.Helper()
	for text := range strings.Lines(run(t, manifests, "simulate -o jsonl "+flags)) {
		var line decisionLine
		if err := json.Unmarshal([]byte(text), &line); err != nil {
			t.Fatal(err)
		}
		summary := fmt.Sprint(line.Reservation, line.Link, " ", line.Reason, " ", line.Bandwidth, line.Path, line.Preempted, line.Rerouted)
		lines = append(lines, strings.Join(strings.Fields(strings.NewReplacer("default/", "", "[]", "").Replace(summary)), " "))
	}
	return lines
}

func TestSimulatedDecisions(t *testing.T) {
	const routed = "from: a, to: b, bandwidth: 1G, cost: "
	l := link("l", "capacity: 10G")
	for name, tc := range map[string]struct {
		manifests string
		want      []string
	}{
		"file order, with the link last": {
			pres("a", "path: [l], bandwidth: 6G") + pres("b", "path: [l], bandwidth: 6G, cost: 9") + l,
			[]string{"a Fits 6G [l]", "b PreemptedOthers 6G [l] [a]"},
		},
		"an end frees room for an arrival at the same time": {
			l + pres(created("b", 2), "path: [l], bandwidth: 6G") + pres(created("a", 1), "path: [l], bandwidth: 6G, endTime: "+at(2)),
			[]string{"a Fits 6G [l]", "b Fits 6G [l]"},
		},
		"load is the peak": {
			l + pres(created("a", 0), "path: [l], bandwidth: 6G, startTime: "+at(1)+", endTime: "+at(2)) +
				pres("b", "path: [l], bandwidth: 6G, startTime: "+at(2)+", endTime: "+at(3)) +
				pres("c", "path: [l], bandwidth: 4G, startTime: "+at(1)+", endTime: "+at(3)) +
				pres("d", "path: [l], bandwidth: 4G, startTime: "+at(1)+", endTime: "+at(3)),
			[]string{"a Fits 6G [l]", "b Fits 6G [l]", "c Fits 4G [l]", "d InsufficientCapacity 0"},
		},
		"denials and waits": {
			l + "---\n{apiVersion: v1, kind: Namespace, metadata: {name: default, annotations: {wayleave.dev/max-cost: '5'}}}\n" +
				pres(created("wide", 5), "path: [l], bandwidth: 11G") + pres("dear", "path: [l], bandwidth: 1G, cost: 6") +
				pres("over", "path: [l], bandwidth: 1G, endTime: "+at(5)) + pres("lost", "path: [m], bandwidth: 1G"),
			[]string{"wide InsufficientCapacity 0", "dear CostAboveCap 0", "over WindowPassed 0", "lost LinkNotFound 0"},
		},
		"edits": {
			l + pres(created("a", 0), "path: [l], bandwidth: 9G") + pres(edited("a", 1), "path: [l], bandwidth: 6G") +
				pres(created("b", 2), "path: [l], bandwidth: 1G, cost: 5") + pres(edited("a", 3), "path: [l], bandwidth: 10G") +
				pres(edited("b", 4), "path: [l], bandwidth: 10G, cost: 5") + pres(edited("a", 5), "path: [l], bandwidth: 1G"),
			[]string{"a Fits 9G [l]", "a Resized 6G [l]", "b Fits 1G [l]", "a GrowthRefused 6G [l]", "b Resized 10G [l] [a]", "a Final 0"},
		},
		"what is given up at an instant comes first": {
			l + pres(created("a", 0), "path: [l], bandwidth: 3G, cost: 50") + pres(created("b", 0), "path: [l], bandwidth: 7G") +
				pres(edited("a", 1), "path: [l], bandwidth: 8G, cost: 50") + pres(edited("b", 1), "path: [l], bandwidth: 1G"),
			[]string{"a Fits 3G [l]", "b Fits 7G [l]", "b Resized 1G [l]", "a Resized 8G [l]"},
		},
		"so does the part of an edit that gives": {
			l + pres(created("a", 0), "path: [l], bandwidth: 2G, cost: 50") + pres(created("b", 0), "path: [l], bandwidth: 8G, endTime: "+at(5)) +
				pres(edited("a", 1), "path: [l], bandwidth: 5G, cost: 60") + pres(edited("b", 1), "path: [l], bandwidth: 1G") +
				pres(created("c", 1), "path: [l], bandwidth: 4G, cost: 9"),
			[]string{"a Fits 2G [l]", "b Fits 8G [l]", "a Resized 5G [l]", "b Resized 1G [l]", "c Fits 4G [l]"},
		},
		"a victim that moves": {
			link("ab", "from: a, to: b, capacity: 1G") + link("ab2", "from: a, to: b, capacity: 1G") +
				pres("r", routed+"1") + pres("fixed", "path: [ab], bandwidth: 1G, cost: 2"),
			[]string{"r Fits 1G [ab]", "fixed Fits 1G [ab] [r]"},
		},
		"a detour, and a link that goes down": {
			link("ab", "from: a, to: b, capacity: 2G") + link("ac", "from: a, to: c, capacity: 2G") + link("cb", "from: c, to: b, capacity: 2G") +
				pres(created("r1", 0), routed+"1") + pres("r2", routed+"2") + pres("r3", routed+"3") +
				link(edited("ab", 1), "from: a, to: b, capacity: 0"),
			[]string{"r1 Fits 1G [ab]", "r2 Fits 1G [ab]", "r3 Fits 1G [ac cb]", "ab 0 [r1] [r2]"},
		},
	} {
		if diff := cmp.Diff(tc.want, decisions(t, tc.manifests, "-f -")); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestARefusedGrowthIsNotCalledAdmitted(t *testing.T) {
	manifests := link("l", "capacity: 10G") + pres(created("a", 0), "path: [l], bandwidth: 6G") + pres(edited("a", 1), "path: [l], bandwidth: 11G")
	out, _, _ := try(t, manifests, "simulate -f - -o jsonl")
	lines := strings.Split(out, "\n")
	says(t, lines[0], `"admitted":true`)
	says(t, lines[1], `"admitted":false`, `"phase":"Admitted"`, "GrowthRefused")
}

func TestSimulateReadsWhatKubectlDoes(t *testing.T) {
	const (
		l = `{"apiVersion":"wayleave.dev/v1alpha1","kind":"Link","metadata":{"name":"l"},"spec":{"capacity":10000000000}}`
		r = `{"apiVersion":"wayleave.dev/v1alpha1","kind":"PathReservation","metadata":{"name":"r","creationTimestamp":null},` +
			`"spec":{"path":["l"],"bandwidth":"1G"},"status":{"phase":"Whatever"}}`
	)
	dir := t.TempDir()
	writeFile(t, dir, "a.yml", r)
	writeFile(t, dir, "b.JSON", l)
	writeFile(t, dir, "notes.txt", "not a manifest")
	for manifests, flags := range map[string]string{
		l + r: "-f -",
		"# c\n---\n---\n" + l + "\n--- # d\n" + r + "\n---\n": "-f -",
		l + "\n---\n" + r: "-f -",
		`{"apiVersion":"v1","kind":"List","items":[` + l + "," + r + "]}": "-f -",
		"": "-f " + dir,
	} {
		if got := decisions(t, manifests, flags); len(got) != 1 || got[0] != "r Fits 1G [l]" {
			t.Errorf("%q: got %q", manifests, got)
		}
	}
	_, notes, _ := try(t, l+`{"apiVersion":"v1","kind":"ConfigMap"}`, "simulate -f -")
	says(t, notes, `skipped 1 object(s) of kind "ConfigMap"`)
}

func TestSimulateRefusesBadInput(t *testing.T) {
	good := pres("r", "path: [l], bandwidth: 1G")
	for manifests, want := range map[string]string{
		pres("r", "path: [l], bandwidth: 1G, cots: 2"):                 `PathReservation "default/r": unknown field "spec.cots"`,
		pres("r, lables: {}", "path: [l], bandwidth: 1G"):              `unknown field "metadata.lables"`,
		pres("r", "path: [l], bandwidth: 100m"):                        "spec.bandwidth",
		pres("r", `path: [l], bandwidth: "1e999999999"`):               "spec.bandwidth",
		pres("r", "path: [l]"):                                         "spec.bandwidth",
		pres("r", "path: [l], bandwidth: 1G, bandwidth: 2G"):           `"bandwidth" already set`,
		pres("R_", "path: [l], bandwidth: 1G"):                         "metadata.name",
		pres("r, creationTimestamp: noon", "path: [l], bandwidth: 1G"): "metadata.creationTimestamp",
		good + good: "duplicate",
		good + pres(edited("r", 1), "path: [m], bandwidth: 1G"):         "only bandwidth, cost, startTime, endTime and duration",
		pres(edited("r", 1), "path: [l], bandwidth: 1G"):                "no earlier manifest",
		strings.Replace(good, "PathReservation", "PathReservations", 1): "unknown",
		"just: text": "apiVersion and kind",
		"[1, 2":      "document 1",
	} {
		refused(t, manifests, "simulate -f -", "standard input", want)
	}
	refused(t, "", "simulate -f -", "no Link")
	refused(t, good, "simulate -f - --policy best", "randomized")
	refused(t, "", "simulate -f nowhere.yaml", "nowhere.yaml")
}

func TestTheDefaultPolicyBeatsTheOthersOnGeneratedTraffic(t *testing.T) {
	for flags, most := range map[string]float64{
		"--kind fill": 1.15, "--kind churn": 1.6, "--kind churn --book-ahead --equal-sizes": 1.5, "--kind hard": 1.15,
	} {
		line := "generate -o json --nodes 15 --reservations 1000 " + flags
		manifests := run(t, "", line)
		if manifests != run(t, "", line) || manifests == run(t, "", line+" --seed 2") {
			t.Errorf("%s: the output does not follow the seed", flags)
		}
		var c simulate.Comparison
		if err := json.Unmarshal([]byte(run(t, manifests, "simulate -f - --compare -o json")), &c); err != nil {
			t.Fatal(err)
		}
		best := c.Results[0]
		if len(c.Results) != 5 || best.Policy != engine.Randomized || best.Ratio < 1 || best.Ratio > most {
			t.Fatalf("%s: got %+v", flags, c)
		}
		for _, other := range c.Results[1:] {
			if other.RejectedCost <= best.RejectedCost {
				t.Errorf("%s: %s rejects %d, against the default's %d", flags, other.Policy, other.RejectedCost, best.RejectedCost)
			}
		}
	}
}

func TestTheCertificate(t *testing.T) {
	// Two are routed, but cannot avoid the link. Only one of the three can be kept.
	manifests := link("l", "from: a, to: b, capacity: 1G") + pres("a", "path: [l], bandwidth: 1G, cost: 3") +
		pres("b", "from: a, to: b, bandwidth: 1G, cost: 4") + pres("c", "from: a, to: b, bandwidth: 1G, cost: 8")
	says(t, run(t, manifests, "simulate -f -"), "below 7, so randomized is at most 1.00 times the best possible")
	says(t, run(t, manifests, "simulate -f - --policy first-come"), "at most 1.72 times")
}
