// Package fractional is the fractional algorithm in section 2 of Alon, Azar and Gutner,
// "Admission Control to Minimize Rejections and Online Set Cover with Repetitions".
//
// It gives each request a weight, the fraction of it that is rejected, and raises the
// weights just enough to cover every edge's excess. With equal demands and no departures
// its cost is O(log mc) times the optimum, for m edges that each fit at most c requests.
//
// Beyond the paper, and outside its proof, requests may differ in demand, hold their
// edges for a span of time only, and depart, and edges may come, change and go.
package fractional

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"wayleave.dev/wayleave/internal/container/bag"
	"wayleave.dev/wayleave/internal/container/timeline"
)

// ErrInvalid is wrapped by every error that describes a bad argument.
var ErrInvalid = errors.New("invalid argument")

// Edge identifies an edge. The number of a removed edge is used again.
type Edge int32

// ID identifies a request. IDs are small, so that they can index a slice, and the ID of a
// departed request is used again.
type ID int32

// Request asks for the same amount of each of a set of edges.
type Request struct {
	// Edges must be distinct. The algorithm keeps the slice, so it must not be changed.
	Edges []Edge
	// Demand is in the unit of the edges' capacities. In the paper it is 1.
	Demand int64
	// Cost is what rejecting the request costs. A request of infinite cost is rejected
	// only when others like it leave no room.
	Cost float64
	// The request holds its edges over [Start, End). If both are zero, it always does.
	Start, End int64
}

// Span returns the half-open span over which the request holds its edges.
func (r *Request) Span() (start, end int64) {
	if r.Start == 0 && r.End == 0 {
		return math.MinInt64, math.MaxInt64
	}
	return r.Start, r.End
}

// Increase reports that an arrival raised a request's weight.
type Increase struct {
	ID       ID
	From, To float64
}

// Algorithm is one run of the algorithm. The zero value has no edges and is ready to use.
// It is not safe for concurrent use.
type Algorithm struct {
	edges     []edge
	requests  []request
	freeEdges []Edge
	freeIDs   []ID

	seen  extremes
	guess guess
	// cost is the sum of weight times cost over all requests, departed or not.
	cost float64
	// augmentations counts steps of the paper's loop. There can be more than an int holds.
	augmentations float64

	// Scratch space of the arrival in progress.
	looks     int
	increases []Increase
	crests    []timeline.Crest[int64, int64]
	row       row
}

type edge struct {
	exists   bool
	capacity int64
	users    int                             // |REQ_e|, less those that departed
	alive    bag.Bag[ID]                     // ALIVE_e
	load     timeline.Timeline[int64, int64] // the demand of ALIVE_e
}

type request struct {
	Request
	weight float64 // f_i
	// increase is this request's position in Algorithm.increases, if that entry has its ID.
	increase int32
	live     bool
}

// AddEdge adds an edge. A negative capacity counts as zero.
func (a *Algorithm) AddEdge(capacity int64) Edge {
	e := takeSlot(&a.edges, &a.freeEdges)
	a.edges[e].exists = true
	a.SetCapacity(e, capacity)
	return e
}

// SetCapacity changes the capacity of an edge that exists. Any excess that this causes is
// covered at the next arrival on the edge.
func (a *Algorithm) SetCapacity(e Edge, capacity int64) {
	old := a.edges[e].capacity
	a.edges[e].capacity = max(capacity, 0)
	a.seen.capacity = max(a.seen.capacity, capacity)
	if old == a.seen.capacity && capacity < old {
		a.seen.capacityIsStale = true
	}
}

// RemoveEdge removes an edge. Every request on it must have departed.
func (a *Algorithm) RemoveEdge(e Edge) error {
	if !a.hasEdge(e) || a.edges[e].users > 0 {
		return fmt.Errorf("%w: edge %d does not exist or is in use", ErrInvalid, e)
	}
	a.SetCapacity(e, 0)
	a.edges[e] = edge{}
	a.freeEdges = append(a.freeEdges, e)
	return nil
}

// Arrive adds a request and restores the covering constraint on its edges. The increases
// that it returns are valid until the next call.
//
// So that no arrival takes long, a request that spans more overloaded instants than can be
// covered in a quarter of a million looks at a request has only the worst of them covered.
// Without spans there is one instant, and that is always covered.
func (a *Algorithm) Arrive(r Request) (ID, []Increase, error) {
	if err := a.validate(&r); err != nil {
		return 0, nil, err
	}
	r.Start, r.End = r.Span()
	id := takeSlot(&a.requests, &a.freeIDs)
	a.requests[id] = request{Request: r, live: true}
	a.increases, a.looks = a.increases[:0], 0
	a.observe(&r)

	overflows := false
	for _, e := range r.Edges {
		edge := &a.edges[e]
		edge.users++
		edge.alive.Add(id)
		edge.load.Add(r.Start, r.End, r.Demand)
		overflows = overflows || edge.load.Ceiling() > timeline.Limit
	}
	if overflows || a.Class(id) == Small {
		a.raise(id, 1)
		return id, a.increases, nil
	}

	before := a.cost
	for _, e := range r.Edges {
		for _, crest := range a.crestsToCover(e, &r) {
			a.cover(e, crest.At, id)
		}
	}
	a.guess.spend(a.cost-before, a.Scale())
	return id, a.increases, nil
}

// Depart removes a request, rejected or not. An ID that is not in use is ignored.
func (a *Algorithm) Depart(id ID) {
	if id < 0 || int(id) >= len(a.requests) || !a.requests[id].live {
		return
	}
	r := &a.requests[id]
	if r.weight < 1 {
		a.leaveAlive(id)
	}
	for _, e := range r.Edges {
		a.edges[e].users--
	}
	if r.weight > 0 && !math.IsInf(r.Cost, 1) {
		a.guess.release(r.weight * r.Cost)
	}
	*r = request{}
	a.freeIDs = append(a.freeIDs, id)
	if len(a.freeIDs) == len(a.requests) {
		a.seen.forgetRequests()
	}
}

// Weight returns the fraction of a live request that is rejected, from 0 to 1.
func (a *Algorithm) Weight(id ID) float64 { return a.requests[id].weight }

// Cost returns the sum of weight times cost over every request that ever arrived.
func (a *Algorithm) Cost() float64 { return a.cost }

func (a *Algorithm) hasEdge(e Edge) bool {
	return e >= 0 && int(e) < len(a.edges) && a.edges[e].exists
}

func (a *Algorithm) validate(r *Request) error {
	switch start, end := r.Span(); {
	case r.Demand <= 0 || r.Demand > timeline.Limit:
		return fmt.Errorf("%w: demand %d is not from 1 to %d", ErrInvalid, r.Demand, int64(timeline.Limit))
	case r.Cost <= 0 || math.IsNaN(r.Cost):
		return fmt.Errorf("%w: cost %v is not positive", ErrInvalid, r.Cost)
	case start >= end:
		return fmt.Errorf("%w: span [%d, %d) is empty", ErrInvalid, start, end)
	}
	for i, e := range r.Edges {
		if !a.hasEdge(e) || slices.Contains(r.Edges[:i], e) {
			return fmt.Errorf("%w: edge %d does not exist or comes twice", ErrInvalid, e)
		}
	}
	return nil
}

// raise sets a higher weight on an alive request, and records the increase.
func (a *Algorithm) raise(id ID, weight float64) {
	r := &a.requests[id]
	if int(r.increase) >= len(a.increases) || a.increases[r.increase].ID != id {
		r.increase = int32(len(a.increases))
		a.increases = append(a.increases, Increase{ID: id, From: r.weight})
	}
	a.increases[r.increase].To = weight

	if !math.IsInf(r.Cost, 1) {
		added := (weight - r.weight) * r.Cost
		a.cost += added
		a.guess.accrue(added, r.weight == 0)
	}
	r.weight = weight
	if weight >= 1 {
		a.leaveAlive(id)
	}
}

func (a *Algorithm) leaveAlive(id ID) {
	r := &a.requests[id]
	for _, e := range r.Edges {
		edge := &a.edges[e]
		edge.alive.Remove(id)
		edge.load.Remove(r.Start, r.End, r.Demand)
	}
}

// takeSlot returns the index of an unused element of slots, growing it if none is free.
func takeSlot[Slot any, Index ~int32](slots *[]Slot, free *[]Index) Index {
	if last := len(*free) - 1; last >= 0 {
		i := (*free)[last]
		*free = (*free)[:last]
		return i
	}
	var empty Slot
	*slots = append(*slots, empty)
	return Index(len(*slots) - 1)
}
