// Package setcover solves online set cover with repetitions, as in sections 4 and 5 of
// Alon, Azar and Gutner, "Admission Control to Minimize Rejections and Online Set Cover
// with Repetitions".
//
// The sets are known in advance. Elements are requested one at a time, and an element that
// has been requested k times must lie in k different chosen sets. No choice is ever undone.
package setcover

import (
	"errors"
	"fmt"
	"math"
)

// Element is an element of the ground set, counted from 0.
type Element int

// SetID is a position in Instance.Sets.
type SetID int

// Set is a subset of the ground set, and what choosing it costs.
type Set struct {
	Elements []Element
	Cost     float64
}

// Instance is a ground set and the sets that may cover it.
type Instance struct {
	// Elements is the size of the ground set.
	Elements int
	Sets     []Set
}

var (
	// ErrInvalid is wrapped by every error that describes a bad argument.
	ErrInvalid = errors.New("invalid argument")
	// ErrUncoverable is wrapped by the error for an element that is requested more often
	// than there are sets that contain it. That request is ignored, and others may follow.
	ErrUncoverable = errors.New("element cannot be covered")
)

// cover is the bookkeeping that both algorithms share.
type cover struct {
	sets       []Set
	containing [][]SetID // S_j, by element
	requested  []int     // k, by element
	covered    []int     // cover_j
	chosen     []bool    // by set
}

func newCover(instance Instance) (cover, error) {
	if instance.Elements < 1 {
		return cover{}, fmt.Errorf("%w: the ground set is empty", ErrInvalid)
	}
	c := cover{
		sets:       instance.Sets,
		containing: make([][]SetID, instance.Elements),
		requested:  make([]int, instance.Elements),
		covered:    make([]int, instance.Elements),
		chosen:     make([]bool, len(instance.Sets)),
	}
	for s, set := range instance.Sets {
		if set.Cost <= 0 || math.IsNaN(set.Cost) || math.IsInf(set.Cost, 1) {
			return cover{}, fmt.Errorf("%w: set %d has cost %v, which is not positive and finite", ErrInvalid, s, set.Cost)
		}
		for _, j := range set.Elements {
			if !c.has(j) {
				return cover{}, fmt.Errorf("%w: set %d holds %d, which is not in the ground set", ErrInvalid, s, j)
			}
			if others := c.containing[j]; len(others) > 0 && others[len(others)-1] == SetID(s) {
				return cover{}, fmt.Errorf("%w: set %d holds %d twice", ErrInvalid, s, j)
			}
			c.containing[j] = append(c.containing[j], SetID(s))
		}
	}
	return c, nil
}

func (c *cover) has(j Element) bool { return j >= 0 && int(j) < len(c.containing) }

func (c *cover) request(j Element) error {
	if !c.has(j) {
		return fmt.Errorf("%w: %d is not in the ground set", ErrInvalid, j)
	}
	if sets := len(c.containing[j]); c.requested[j] == sets {
		return fmt.Errorf("%w: it is requested %d time(s), but only %d set(s) contain it", ErrUncoverable, sets+1, sets)
	}
	c.requested[j]++
	return nil
}

func (c *cover) choose(s SetID) SetID {
	c.chosen[s] = true
	for _, j := range c.sets[s].Elements {
		c.covered[j]++
	}
	return s
}
