package planner

import "wayleave.dev/wayleave/internal/ledger"

const (
	// passSteps is how many of the ledger's steps a namespace may take in one pass, which is some tens of milliseconds.
	passSteps = 1 << 17
	// leastSteps is what any run or claim counts for.
	leastSteps = 32
)

// pass numbers the calls of Plan.
type pass uint64

// budgets keeps one namespace's claims from holding up the others'. A namespace that runs out of steps goes
// on in the next pass, with the runs that it has not reached.
type budgets struct {
	ledger  *ledger.Ledger
	pass    pass
	version version
	spent   map[string]int
	sweeps  map[string]*sweep
}

// sweep is one look at all the runs of a namespace that needs several passes for that.
type sweep struct {
	began      pass
	version    version
	unfinished bool
}

func (b *budgets) begin(l *ledger.Ledger, v version) {
	b.ledger, b.pass, b.version, b.spent = l, b.pass+1, v, map[string]int{}
	for namespace, s := range b.sweeps {
		if !s.unfinished && s.version != v {
			delete(b.sweeps, namespace)
		}
		s.unfinished = false
	}
}

// needsPlanning reports whether a run that was last planned in some pass is to be planned in this one.
func (b *budgets) needsPlanning(namespace string, plannedIn pass) bool {
	s := b.sweeps[namespace]
	return s == nil || plannedIn < s.began
}

// spend does some work, unless its namespace has no steps left.
func (b *budgets) spend(namespace string, work func()) {
	if b.spent[namespace] < passSteps {
		before := b.ledger.Steps()
		work()
		b.spent[namespace] += leastSteps + b.ledger.Steps() - before
		return
	}
	if b.sweeps == nil {
		b.sweeps = map[string]*sweep{}
	}
	if b.sweeps[namespace] == nil {
		b.sweeps[namespace] = &sweep{began: b.pass, version: b.version}
	}
	b.sweeps[namespace].unfinished = true
}

// unfinished reports whether some run has not been planned since the last change.
func (b *budgets) unfinished() bool {
	for _, s := range b.sweeps {
		if s.unfinished || s.version != b.version {
			return true
		}
	}
	return false
}
