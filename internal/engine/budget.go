package engine

// A step is one look at a link in a search, or at a holder in a victim selection. It takes a fraction of a
// microsecond. Counting steps, and not time, gives the same decisions on every machine.
const (
	// decisionSteps is the budget of one decision. Once that is spent, it compares no more placements and looks for
	// no more moves, and a search for a slot may miss a short gap.
	decisionSteps = 1 << 18
	// repairSteps is the same for all the decisions of one repair.
	repairSteps = 1 << 22
	// callSteps is what a search counts as, besides the links that it looks at.
	callSteps = 64
	// moveSteps is what carrying out a move counts as, for each link.
	moveSteps = 16
)

// steps returns the count of all the work so far.
func (e *Engine) steps() int { return e.ledger.Steps() + e.selection.steps }

// startBudget allows some steps from now on.
func (e *Engine) startBudget(steps int) {
	e.lastStep = e.steps() + steps
	e.ledger.LimitSteps(steps / 2)
}

func (e *Engine) stepsLeft() int { return max(0, e.lastStep-e.steps()) }

// allot keeps all but a part of the steps that are left for later, until the function that it returns is called.
func (e *Engine) allot(parts int) (done func()) {
	last := e.lastStep
	e.lastStep = e.steps() + e.stepsLeft()/parts
	return func() { e.lastStep = last }
}
