package agent

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	// roundEvery is how often the classes' counters are read. With a Shared link it is sharedRoundEvery,
	// so that the allocator soon hears of a class that has become busy.
	roundEvery       = 200 * time.Millisecond
	sharedRoundEvery = 50 * time.Millisecond
	// With thousands of classes rounds are further apart, so that they take one part in roundShare of the time.
	roundShare = 20
	// briefFailure is how long a link keeps its rates while its counters cannot be read, or its classes set.
	briefFailure = time.Second
)

// gauge follows the counters of one interface.
type gauge struct {
	usage.Meter
	// latest is the last sample, and reported the one since which the allocator has not been told.
	latest, reported usage.Sample
	overdrafts       usage.Overdrafts
	workedAt         time.Time
	// shared is set if the interface has a Shared link.
	shared bool
}

// share is the agent's side of the allocation.
type share struct {
	// answer is the allocator's last, and empty once that has lapsed.
	answer     allocation.Answer
	lapsed     bool
	report     allocation.Report
	reportedAt time.Time
}

// runRounds adjusts the classes' rates to what they send, and to the allocator's answers.
func (a *Agent) runRounds(ctx context.Context) {
	timer := a.clock.NewTimer(roundEvery)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case answer := <-a.allocator.Answers():
			timer.Reset(a.round(&answer))
		case <-timer.C():
			timer.Reset(a.round(nil))
		}
	}
}

// round takes an answer if one has come, and returns the time until the next round.
func (a *Agent) round(answer *allocation.Answer) time.Duration {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	began := a.clock.Now()
	a.takeAnswer(answer)
	a.readGauges()
	report, shared := allocation.Report{}, false
	for _, i := range a.plan.Allocated(a.share.answer, a.hasHeadStart).Interfaces {
		g := a.gauges[i.Name]
		inForce := g.latest.Classes != nil && a.kernel.SetRates(i, g.Observe(i, g.latest)) == nil
		if inForce {
			g.workedAt = began
		}
		g.shared = slices.ContainsFunc(i.Links, func(l plan.Link) bool { return l.Shared })
		shared = shared || g.shared
		// A lasting failure is the next audit's to report.
		for l := range i.Links {
			name := ledger.LinkName(i.Links[l].Name)
			if last, reported := a.share.report[name]; inForce {
				report[name] = allocation.LinkReport{PerNode: !i.Links[l].Shared, InForce: a.share.answer[name], Classes: usage.Demand(&i.Links[l], g.reported, g.latest)}
			} else if reported && began.Sub(g.workedAt) < briefFailure {
				report[name] = last
			}
		}
	}
	a.tellAllocator(report, began)
	if shared {
		// A round that is late only because the node is busy must not make the next one later still.
		return min(max(sharedRoundEvery, roundShare*a.clock.Since(began)), allocation.Round)
	}
	return max(roundEvery, roundShare*a.clock.Since(began))
}

func (a *Agent) readGauges() {
	gauges := make(map[v1alpha1.InterfaceName]*gauge, len(a.plan.Interfaces))
	for _, i := range a.plan.Allocated(a.share.answer, plan.NoHeadStart).Interfaces {
		g, sample := cmp.Or(a.gauges[i.Name], &gauge{}), a.sample(i.Name)
		gauges[i.Name], g.overdrafts, g.latest = g, g.overdrafts.After(i, g.latest, sample), sample
	}
	a.gauges = gauges
}

func (a *Agent) hasHeadStart(on v1alpha1.InterfaceName, class plan.ClassID) bool {
	return a.gauges[on] == nil || a.gauges[on].overdrafts.HasHeadStart(class)
}

// takeAnswer has the agent report again if a link has gained or lost its rates.
func (a *Agent) takeAnswer(answer *allocation.Answer) {
	before := a.share
	if answer != nil {
		a.share.answer = *answer
	}
	a.share.lapsed = len(a.share.report) > 0 && a.allocator.Age() >= allocation.Lapse
	// The allocator takes a link that is not reported on for a dead agent's, and gives it next to nothing.
	a.share.answer = maps.Clone(a.share.answer)
	maps.DeleteFunc(a.share.answer, func(name ledger.LinkName, _ allocation.Rates) bool {
		last, reported := a.share.report[name]
		return a.share.lapsed || !reported || last.PerNode
	})
	if a.share.lapsed != before.lapsed || !maps.EqualFunc(a.share.answer, before.answer, func(_, _ allocation.Rates) bool { return true }) {
		a.changed.send()
	}
}

func (a *Agent) tellAllocator(report allocation.Report, now time.Time) {
	dueAfter := report.DueAfter(a.share.report)
	due := now.Sub(a.share.reportedAt) >= dueAfter
	if due {
		a.allocator.Report(report)
		a.share.report, a.share.reportedAt = report, now
	}
	for _, g := range a.gauges {
		// On an idle node the next report covers one round at most, so that the allocator sees a burst at its full rate.
		if due || g.reported.Classes == nil || g.shared && dueAfter > allocation.Round && now.Sub(g.reported.At) >= allocation.Round {
			g.reported = g.latest
		}
	}
}

// allocationProblem returns why a Shared link does not have the allocator's rates, or nil.
func (a *Agent) allocationProblem(link *v1alpha1.Link) *plan.Problem {
	switch {
	case !convert.Shared(link) || a.share.answer[ledger.LinkName(link.Name)].Number != 0:
		return nil
	case a.share.lapsed:
		return plan.NewProblem(v1alpha1.ReasonAllocatorUnreachable,
			"the agent has had no rates for %s, and lets the node use the whole line; see that it can reach the controller's leader (%v)", allocation.Lapse, a.allocator.Err())
	default:
		return plan.NewProblem(v1alpha1.ReasonApplying, "the agent is waiting for its first rates from the allocator")
	}
}

func (a *Agent) sample(name v1alpha1.InterfaceName) usage.Sample {
	sample, err := a.kernel.Sample(name, a.clock.Now())
	if err != nil {
		a.mgr.GetLogger().Error(err, "Cannot read the counters", "interface", name)
	}
	return sample
}
