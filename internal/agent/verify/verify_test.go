package verify_test

import (
	"net/netip"
	"testing"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/verify"
)

// node audits one link every two seconds.
type node struct {
	verify.Verifier
	link    v1alpha1.Link
	reading verify.Reading
	now     time.Time
}

func newNode() *node {
	n := &node{reading: verify.Reading{Link: &plan.Link{Pods: map[netip.Addr]plan.ClassID{netip.IPv6Loopback(): plan.Reserved}}}}
	n.reading.Unclassified = 1 << 30 // from before the agent started
	n.audit(0)
	return n
}

// audit has so many bytes miss their class before each reading, and returns whether the link has failed at each, as x or a dot.
func (n *node) audit(missed ...uint64) (verdicts string) {
	for _, bytes := range missed {
		n.now, n.reading.Unclassified = n.now.Add(2*time.Second), n.reading.Unclassified+bytes
		n.Track([]*v1alpha1.Link{&n.link}, "here", n.now)
		n.Observe(&n.link, n.reading, n.now)
		verdicts += map[bool]string{false: ".", true: "x"}[n.Problem(&n.link, n.now) != nil]
	}
	return verdicts
}

const much = 1 << 20

func TestVerdicts(t *testing.T) {
	failed := func(n *node) { n.audit(much, much, much) }
	reported := func(name string, generation int64) func(*node) {
		return func(n *node) {
			n.Verifier, n.link.Status.Agents = verify.Verifier{}, []v1alpha1.AgentReport{{Node: name, ObservedGeneration: generation, Reason: v1alpha1.ReasonTrafficMasqueraded}}
		}
	}
	after := func(wait time.Duration, prepare func(*node)) func(*node) {
		return func(n *node) {
			prepare(n)
			n.audit(make([]uint64, wait/(2*time.Second))...)
		}
	}
	for name, test := range map[string]struct {
		prepare func(*node)
		missed  []uint64
		want    string
	}{
		"steady traffic":                  {nil, []uint64{much, much, much, 0}, "..xx"},
		"a slow flow":                     {nil, []uint64{4000, 4000, 4000}, "..x"},
		"bursts":                          {nil, []uint64{much, 0, 0, 0, much, 0, 0, 0, much}, "........x"},
		"reloads of the firewall":         {nil, []uint64{much, much, 0, 0, 0, 0, 0, 0, 0, 0, 0, much, much}, "............."},
		"noise":                           {nil, []uint64{500, 500, 500, 500}, "...."},
		"no reserved pod":                 {func(n *node) { clear(n.reading.Link.Pods) }, []uint64{much, much, much}, "..."},
		"counters that start again":       {func(n *node) { n.reading.Unclassified = 0 }, []uint64{0, much, much}, "..."},
		"the traffic has stopped":         {after(verify.Memory-4*time.Second, failed), []uint64{0, 0}, "x."},
		"the spec is edited":              {func(n *node) { failed(n); n.link.Generation++ }, []uint64{0}, "."},
		"an earlier agent's verdict":      {after(verify.Memory-2*time.Second, reported("here", 0)), []uint64{0, 0}, "x."},
		"one that is about another node":  {reported("there", 0), []uint64{0}, "."},
		"one that is about an older spec": {reported("here", -1), []uint64{0}, "."},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode()
			if test.prepare != nil {
				test.prepare(n)
			}
			if got := n.audit(test.missed...); got != test.want {
				t.Errorf("Got %s, want %s", got, test.want)
			}
		})
	}
}
