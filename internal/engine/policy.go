package engine

import (
	"fmt"
	"slices"
)

// Policy is a rule for who gives way when a newcomer does not fit. It is a flag.Value.
type Policy string

// The policies.
const (
	// Randomized preempts lazily, by link prices, among what the paper's algorithm rejects.
	Randomized Policy = "randomized"
	// Paper carries out every rejection of the paper's algorithm at once.
	Paper Policy = "paper"
	// FirstCome never preempts, like a quota.
	FirstCome Policy = "first-come"
	// Priority evicts whatever is cheaper, cheapest first, like a scheduler.
	Priority Policy = "priority"
	// Cheapest evicts the cheapest set of victims, if it costs less than the newcomer.
	Cheapest Policy = "cheapest"
)

// Policies returns every policy, the default first.
func Policies() []Policy { return []Policy{Randomized, Cheapest, Priority, FirstCome, Paper} }

func (p *Policy) String() string { return string(*p) }

// Set parses a policy's name.
func (p *Policy) Set(name string) error {
	if !slices.Contains(Policies(), Policy(name)) {
		return fmt.Errorf("unknown policy %q: choose one of %v", name, Policies())
	}
	*p = Policy(name)
	return nil
}

// lazy reports whether the policy makes room when a challenger needs it. The paper's own evictions
// need no victim selection.
func (p Policy) lazy() bool { return p != FirstCome && p != Paper }
