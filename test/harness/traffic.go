package harness

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// MeshLinks is a small network with a detour and a pair of parallel links.
var MeshLinks = []string{"a--b", "a--b--2", "b--c", "a--c", "c--d", "b--d"}

// Traffic makes seeded changes to reservations on MeshLinks. It is for one goroutine.
type Traffic struct {
	env    *Env
	prefix string
	random *rand.Rand
	made   int
	live   []*v1alpha1.PathReservation
}

// NewTraffic returns traffic whose reservations' names are its own.
func (e *Env) NewTraffic(seed uint64) *Traffic {
	return &Traffic{env: e, prefix: fmt.Sprintf("t%d-", seed), random: rand.New(rand.NewPCG(seed, 0))}
}

// tomorrow returns one of a few instants, so that windows often meet exactly.
func tomorrow(hour int) time.Time {
	return time.Now().Truncate(24 * time.Hour).Add(time.Duration(48+hour) * time.Hour)
}

func (t *Traffic) bandwidth() string { return fmt.Sprintf("%dG", 1+t.random.IntN(4)) }

func (t *Traffic) cost() int64 { return 1 << t.random.IntN(8) }

// Create creates a reservation: on a path or routed, for ever or for a window.
func (t *Traffic) Create() error {
	t.made++
	paths := [][]v1alpha1.LinkName{{"a--b"}, {"a--b", "b--c"}, {"b--c", "c--d"}, {"a--c", "c--d"}, {"a--b--2", "b--d"}, nil, nil}
	r := Ask(fmt.Sprint(t.prefix, t.made), t.bandwidth(), t.cost(), paths[t.random.IntN(len(paths))]...)
	if r.Spec.Path == nil {
		r.Spec.From, r.Spec.To = "a", []v1alpha1.NodeName{"b", "c", "d"}[t.random.IntN(3)]
	}
	if start := t.random.IntN(8); start < 4 {
		r.Spec.StartTime, r.Spec.EndTime = cluster.At(tomorrow(start)), cluster.At(tomorrow(start+1+t.random.IntN(3)))
	}
	t.live = append(t.live, r)
	return t.env.Client.Create(t.env.T.Context(), r)
}

// Step creates, edits or deletes a reservation. An edit of a Rejected one gives an error.
func (t *Traffic) Step() error {
	const mostLive = 40
	choice := t.random.IntN(10)
	if len(t.live) == 0 || choice < 5 && len(t.live) < mostLive {
		return t.Create()
	}
	i := t.random.IntN(len(t.live))
	r := t.live[i]
	switch choice {
	case 5, 6:
		return t.env.Patch(r, fmt.Sprintf(`{"spec":{"bandwidth":%q,"cost":%d}}`, t.bandwidth(), t.cost()))
	case 7:
		return t.env.Patch(r, fmt.Sprintf(`{"spec":{"endTime":%q}}`, tomorrow(4+t.random.IntN(3)).Format(time.RFC3339)))
	case 8:
		return t.env.Patch(r, fmt.Sprintf(`{"metadata":{"labels":{"step":"%d"}}}`, t.made))
	default:
		t.live = slices.Delete(t.live, i, i+1)
		return t.env.Client.Delete(t.env.T.Context(), r)
	}
}
