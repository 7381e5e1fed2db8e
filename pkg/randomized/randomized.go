// Package randomized is the randomized preemptive algorithm in section 3 of Alon, Azar and
// Gutner, "Admission Control to Minimize Rejections and Online Set Cover with Repetitions".
//
// It rounds the weights of package fractional into whole rejections. With equal demands,
// fixed edges and no departures, its expected cost is O(log² mc) times the optimum, or
// O(log m · log c) if all costs are equal. The accepted requests always fit together.
//
// The guarantee is for the worst case. On ordinary traffic the algorithm rejects far more
// than it has to, so consider its rejections as candidates, to be carried out on need.
package randomized

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"wayleave.dev/wayleave/internal/container/bag"
	"wayleave.dev/wayleave/internal/container/timeline"
	"wayleave.dev/wayleave/pkg/fractional"
)

// Algorithm is one run of the algorithm. It is not safe for concurrent use.
type Algorithm struct {
	weights  fractional.Algorithm
	random   *rand.Rand
	edges    []edge
	requests []request
	rejected []fractional.ID // by the arrival in progress
}

type edge struct {
	capacity int64
	requests bag.Bag[fractional.ID] // REQ_e, less those that departed
	accepted timeline.Timeline[int64, int64]
}

// exceeds reports whether the accepted load is above a limit at any time in [start, end).
func (e *edge) exceeds(start, end, limit int64) bool {
	return e.accepted.Ceiling() > limit && e.accepted.Peak(start, end) > limit
}

type request struct {
	fractional.Request
	state state
}

type state uint8

const (
	absent state = iota
	arriving
	accepted
	rejected
)

func (r *request) holdsAt(at int64) bool { return r.Start <= at && at < r.End }

// New starts a run with no edges. The guarantee needs source to be hidden from whoever
// chooses the requests.
func New(source rand.Source) *Algorithm {
	return &Algorithm{random: rand.New(source)}
}

// AddEdge adds an edge. A negative capacity counts as zero.
func (a *Algorithm) AddEdge(capacity int64) fractional.Edge {
	e := a.weights.AddEdge(capacity)
	if int(e) == len(a.edges) {
		a.edges = append(a.edges, edge{})
	}
	a.edges[e] = edge{capacity: max(capacity, 0)}
	return e
}

// SetCapacity changes the capacity of an edge that exists. It rejects nothing: after
// lowering a capacity, the caller makes requests depart until the rest fit.
func (a *Algorithm) SetCapacity(e fractional.Edge, capacity int64) {
	a.weights.SetCapacity(e, capacity)
	a.edges[e].capacity = max(capacity, 0)
}

// RemoveEdge removes an edge. Every request on it must have departed.
func (a *Algorithm) RemoveEdge(e fractional.Edge) error { return a.weights.RemoveEdge(e) }

// Arrive decides a request. It returns the request's ID and all that the arrival rejects,
// which may include the newcomer. The slice is valid until the next call.
func (a *Algorithm) Arrive(r fractional.Request) (fractional.ID, []fractional.ID, error) {
	id, increases, err := a.weights.Arrive(r) // step 1
	if err != nil {
		return 0, nil, err
	}
	if int(id) == len(a.requests) {
		a.requests = append(a.requests, request{})
	}
	r.Start, r.End = r.Span()
	a.requests[id] = request{Request: r, state: arriving}
	for _, e := range r.Edges {
		a.edges[e].requests.Add(id)
	}

	a.rejected = a.rejected[:0]
	scale := a.weights.Scale()
	a.round(increases, scale) // steps 2 and 3
	if scale.Weighted {
		a.abandonSwampedEdges(id, scale)
	}
	if a.requests[id].state == arriving {
		a.acceptIfItFits(id) // step 4
	}
	return id, a.rejected, nil
}

// Depart removes a request, rejected or not. An ID that is not in use is ignored.
func (a *Algorithm) Depart(id fractional.ID) {
	if id < 0 || int(id) >= len(a.requests) || a.requests[id].state == absent {
		return
	}
	a.release(id)
	for _, e := range a.requests[id].Edges {
		a.edges[e].requests.Remove(id)
	}
	a.requests[id] = request{}
	a.weights.Depart(id)
}

// round rejects a request for certain once its weight is 1/boost (step 2), and before
// that with probability boost·δ whenever its weight rises by δ (step 3).
func (a *Algorithm) round(increases []fractional.Increase, scale fractional.Scale) {
	boost := 4 * scale.LogM()
	if scale.Weighted {
		boost = 12 * scale.LogMC()
	}
	// One draw serves all the coins up to the next that comes up: that is the first at which
	// the chance of none having come up falls below the draw.
	draw, none := 0.0, 1.0
	for _, increase := range increases {
		if draw == 0 {
			draw = 1 - a.random.Float64()
		}
		none *= 1 - (increase.To-increase.From)*boost
		if increase.To*boost >= 1 || none < draw {
			a.reject(increase.ID)
			draw, none = 0, 1
		}
	}
}

// abandonSwampedEdges rejects all the middle requests on an edge that 4mc² of them want
// at once. Even the optimum loses half their cost, and the bound on step 4 needs the cap.
func (a *Algorithm) abandonSwampedEdges(newcomer fractional.ID, scale fractional.Scale) {
	limit := 4 * scale.M * scale.C * scale.C
	at := a.requests[newcomer].Start
	for _, e := range a.requests[newcomer].Edges {
		if float64(a.edges[e].requests.Len()) < limit {
			continue
		}
		middle := slices.DeleteFunc(slices.Clone(a.edges[e].requests.Values()), func(id fractional.ID) bool {
			return !a.requests[id].holdsAt(at) || a.weights.Class(id) != fractional.Middle
		})
		if float64(len(middle)) >= limit {
			for _, id := range middle {
				a.reject(id)
			}
		}
	}
}

func (a *Algorithm) acceptIfItFits(id fractional.ID) {
	r := &a.requests[id]
	big := a.weights.Class(id) == fractional.Big
	for _, e := range r.Edges {
		edge := &a.edges[e]
		room := edge.capacity - r.Demand
		if edge.exceeds(r.Start, r.End, room) && (!big || !a.rejectHeaviest(edge, r, room)) {
			a.reject(id)
			return
		}
	}
	r.state = accepted
	for _, e := range r.Edges {
		a.edges[e].accepted.Add(r.Start, r.End, r.Demand)
	}
}

// rejectHeaviest brings an edge's load over a newcomer's span down to limit. The paper takes a
// big request's room out of the capacity, so it must never be lost to unlucky rounding.
func (a *Algorithm) rejectHeaviest(edge *edge, newcomer *request, limit int64) bool {
	others := slices.DeleteFunc(slices.Clone(edge.requests.Values()), func(id fractional.ID) bool {
		r := &a.requests[id]
		return r.state != accepted || r.End <= newcomer.Start || newcomer.End <= r.Start || a.weights.Class(id) == fractional.Big
	})
	slices.SortStableFunc(others, func(x, y fractional.ID) int {
		return cmp.Compare(a.weights.Weight(y), a.weights.Weight(x))
	})
	for _, id := range others {
		if r := &a.requests[id]; edge.exceeds(max(r.Start, newcomer.Start), min(r.End, newcomer.End), limit) {
			a.reject(id)
		}
	}
	return !edge.exceeds(newcomer.Start, newcomer.End, limit)
}

func (a *Algorithm) reject(id fractional.ID) {
	if a.requests[id].state != rejected {
		a.release(id)
		a.requests[id].state = rejected
		a.rejected = append(a.rejected, id)
	}
}

func (a *Algorithm) release(id fractional.ID) {
	if r := &a.requests[id]; r.state == accepted {
		for _, e := range r.Edges {
			a.edges[e].accepted.Remove(r.Start, r.End, r.Demand)
		}
	}
}
