package setcover

import (
	"math"
	"math/rand/v2"

	"wayleave.dev/wayleave/pkg/fractional"
	"wayleave.dev/wayleave/pkg/randomized"
)

// Mode says when a Reduction chooses a set that the admission algorithm has rejected.
type Mode int

const (
	// Lazy chooses such a set only when a request needs one. It never costs more than Literal.
	Lazy Mode = iota
	// Literal chooses it at once, as the paper does.
	Literal
)

// Reduction is section 4. Each element is an edge with room for exactly the sets that
// contain it, so a request for the element makes admission control reject one of them.
//
// For m sets and n elements its expected cost is O(log² mn) times the optimum, or
// O(log m · log n) if all costs are equal. It is not safe for concurrent use.
type Reduction struct {
	cover
	mode      Mode
	admission *randomized.Algorithm
	edges     []fractional.Edge // by element
	setOf     map[fractional.ID]SetID
	rejected  []bool // by set
}

// NewReduction runs the reduction's first phase. It keeps the instance's slices.
func NewReduction(instance Instance, mode Mode, source rand.Source) (*Reduction, error) {
	c, err := newCover(instance)
	if err != nil {
		return nil, err
	}
	r := &Reduction{
		cover: c, mode: mode, admission: randomized.New(source),
		setOf: map[fractional.ID]SetID{}, rejected: make([]bool, len(c.sets)),
	}
	for _, sets := range c.containing {
		r.edges = append(r.edges, r.admission.AddEdge(int64(len(sets))))
	}
	for s, set := range c.sets {
		edges := make([]fractional.Edge, len(set.Elements))
		for i, j := range set.Elements {
			edges[i] = r.edges[j]
		}
		id, _, err := r.admission.Arrive(fractional.Request{Edges: edges, Demand: 1, Cost: set.Cost})
		if err != nil {
			return nil, err
		}
		r.setOf[id] = SetID(s)
	}
	return r, nil
}

// Request covers an element once more, and returns the sets that it chose to do so.
func (r *Reduction) Request(j Element) ([]SetID, error) {
	if err := r.request(j); err != nil {
		return nil, err
	}
	// An infinite cost makes sure that only sets are ever rejected.
	_, rejections, err := r.admission.Arrive(fractional.Request{Edges: r.edges[j : j+1], Demand: 1, Cost: math.Inf(1)})
	if err != nil {
		return nil, err
	}
	var added []SetID
	for _, id := range rejections {
		r.rejected[r.setOf[id]] = true
		if r.mode == Literal {
			added = append(added, r.choose(r.setOf[id]))
		}
	}
	if r.covered[j] < r.requested[j] {
		added = append(added, r.choose(r.bestRejected(j)))
	}
	return added, nil
}

// bestRejected returns the rejected, unchosen set around j that costs least for each
// element that it is likely to be of use to. The rejected sets form a cover, so there is one.
func (r *Reduction) bestRejected(j Element) SetID {
	var best SetID
	least := math.Inf(1)
	for _, s := range r.containing[j] {
		if !r.rejected[s] || r.chosen[s] {
			continue
		}
		uses := 0
		for _, other := range r.sets[s].Elements {
			if r.covered[other] < r.requested[j] {
				uses++
			}
		}
		if each := r.sets[s].Cost / float64(uses); each < least {
			best, least = s, each
		}
	}
	return best
}
