package setcover

import (
	"fmt"
	"math"
	"slices"
)

// Bicriteria is section 5, which is deterministic. It covers an element that was requested
// k times by at least (1-ε)k sets, and chooses O(log m · log n) times as many sets as the
// fewest that cover it k times. It takes every cost for 1, and is not safe for concurrent use.
type Bicriteria struct {
	cover
	epsilon       float64
	setWeight     []float64 // w_S
	elementWeight []float64 // w_j
}

// NewBicriteria starts a run, for an ε between 0 and 1. It keeps the instance's slices.
func NewBicriteria(instance Instance, epsilon float64) (*Bicriteria, error) {
	if epsilon <= 0 || epsilon >= 1 || math.IsNaN(epsilon) {
		return nil, fmt.Errorf("%w: epsilon is %v, but must be above 0 and below 1", ErrInvalid, epsilon)
	}
	c, err := newCover(instance)
	if err != nil {
		return nil, err
	}
	initial := 1 / (2 * float64(len(c.sets)))
	b := &Bicriteria{cover: c, epsilon: epsilon, setWeight: slices.Repeat([]float64{initial}, len(c.sets))}
	for _, sets := range c.containing {
		b.elementWeight = append(b.elementWeight, initial*float64(len(sets)))
	}
	return b, nil
}

// Request takes one more request for an element, and returns the sets that it chose.
func (b *Bicriteria) Request(j Element) ([]SetID, error) {
	if err := b.request(j); err != nil {
		return nil, err
	}
	var added []SetID
	for float64(b.covered[j]) < (1-b.epsilon)*float64(b.requested[j]) { // steps 1 and 2
		added = append(added, b.augment(j)...)
	}
	return added, nil
}

func (b *Bicriteria) augment(j Element) []SetID {
	var added, candidates []SetID
	change := newPotentialChange(b)
	for _, s := range b.containing[j] {
		if b.chosen[s] {
			continue
		}
		delta := b.setWeight[s] / (2 * float64(b.requested[j])) // step 2a
		b.setWeight[s] += delta
		for _, element := range b.sets[s].Elements {
			change.raise(element, delta)
			b.elementWeight[element] += delta
		}
		candidates = append(candidates, s)
	}
	for _, s := range candidates {
		if b.setWeight[s] >= 1 { // step 2b
			added = append(added, b.choose(s))
		}
	}
	// Step 2c. Choosing at random would keep the potential down on average, so making each
	// choice the one of least conditional expectation keeps it down for certain.
	for left := int(math.Ceil(2 * max(1, math.Log(change.n)))); left > 0 && change.risen(); left-- {
		if s, ok := change.bestChoice(candidates, left-1); ok {
			added = append(added, b.choose(s))
		}
	}
	return added
}

// exponent is the power of n that an element adds to the potential Φ.
func (b *Bicriteria) exponent(j Element) float64 {
	return 2 * (b.elementWeight[j] - float64(b.covered[j]))
}

// potentialChange follows the terms of Φ that one augmentation touches.
type potentialChange struct {
	*Bicriteria
	n     float64
	terms []term
	index map[Element]int
	// top is the highest exponent before. Terms are taken relative to it, so that those of
	// well-covered elements do not all round to zero.
	top float64
}

type term struct {
	element        Element
	exponentBefore float64
	coveredBefore  int
	delta          float64 // δ_j
}

func newPotentialChange(b *Bicriteria) *potentialChange {
	return &potentialChange{Bicriteria: b, n: float64(len(b.containing)), index: map[Element]int{}, top: math.Inf(-1)}
}

// raise must be called before the element's weight changes.
func (c *potentialChange) raise(j Element, delta float64) {
	i, known := c.index[j]
	if !known {
		i, c.index[j] = len(c.terms), len(c.terms)
		c.terms = append(c.terms, term{element: j, exponentBefore: c.exponent(j), coveredBefore: c.covered[j]})
		c.top = max(c.top, c.exponent(j))
	}
	c.terms[i].delta += delta
}

func (c *potentialChange) power(exponent float64) float64 { return math.Pow(c.n, exponent-c.top) }

func (c *potentialChange) risen() bool {
	rise := 0.0
	for _, t := range c.terms {
		rise += c.power(c.exponent(t.element)) - c.power(t.exponentBefore)
	}
	return rise > 0
}

// bestChoice returns the set that most lowers the expectation of Φ, given that a number of
// random choices are still to come. Each of those hits element j with probability 2δ_j,
// and only the first hit counts.
func (c *potentialChange) bestChoice(candidates []SetID, toCome int) (best SetID, ok bool) {
	gains := make([]float64, len(c.terms))
	for i, t := range c.terms {
		if c.covered[t.element] == t.coveredBefore {
			gains[i] = c.power(c.exponent(t.element)) * math.Pow(max(0, 1-2*t.delta), float64(toCome))
		}
	}
	most := 0.0
	for _, s := range candidates {
		if c.chosen[s] {
			continue
		}
		gain := 0.0
		for _, j := range c.sets[s].Elements {
			gain += gains[c.index[j]]
		}
		if gain > most {
			best, most = s, gain
		}
	}
	return best, most > 0
}
