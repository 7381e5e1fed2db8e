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

// ruling is what a policy makes of a contest.
type ruling struct {
	// victims is the best way found to make room, or nil if there is none.
	victims []*booking
	// preempt says that the victims go. Otherwise the challenger does.
	preempt bool
	// thwarted says that holders who cannot be changed stood in the way.
	thwarted bool
}

// margin is by how much a challenger must be worth more than its victims. It only keeps
// rounding from deciding a tie against the incumbents.
const margin = 1e-10

// rule applies the policy to a challenger that lacks room.
func (e *Engine) rule(challenger *booking, r Request, c *contest) ruling {
	if r.Thwarted {
		return ruling{thwarted: true}
	}
	result := e.choose(challenger, r, c)
	result.thwarted = result.victims == nil && e.pinnedAmong(c.links)
	return result
}

func (e *Engine) choose(challenger *booking, r Request, c *contest) ruling {
	switch policy := e.config.Policy; {
	case policy == FirstCome || policy == Paper: // the paper's own evictions need no contest
		return ruling{}
	case r.Committed:
		c.enlist(func(b *booking) bool { return r.Victims(b.id) }, e.worth)
		if victims, _ := c.leastWorth(); victims != nil {
			return ruling{victims: victims, preempt: true}
		}
		c = e.openContest(c.shortfalls)
		c.enlist(anyone, e.worth)
		return e.weigh(challenger, c)
	case policy == Priority:
		c.enlist(func(b *booking) bool { return b.Cost < challenger.Cost }, e.worth)
		victims := c.bookings(c.search.CheapestFirst())
		return ruling{victims: victims, preempt: victims != nil}
	default:
		// The paper's run has yet to hear of a trim, so its mark says nothing: worth alone decides.
		c.enlist(func(b *booking) bool { return b.marked || b.rewritten || policy == Cheapest }, e.worth)
		return e.weigh(challenger, c)
	}
}

// weigh rules for the challenger if it is worth more than the victims of least worth.
func (e *Engine) weigh(challenger *booking, c *contest) ruling {
	victims, total := c.leastWorth()
	return ruling{victims: victims, preempt: total < e.worth(challenger)*(1-margin)}
}

func anyone(*booking) bool { return true }
