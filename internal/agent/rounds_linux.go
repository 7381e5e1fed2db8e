package agent

import (
	"context"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/kernel"
	"wayleave.dev/wayleave/internal/agent/usage"
)

const (
	// roundEvery is how often the classes' counters are read.
	roundEvery = 200 * time.Millisecond
	// With thousands of classes rounds are further apart, so that they take one part in roundShare of the time.
	roundShare = 20
)

// runRounds adjusts the classes' rates to what they send.
func (a *Agent) runRounds(ctx context.Context) {
	timer := a.clock.NewTimer(roundEvery)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C():
			timer.Reset(max(roundEvery, roundShare*a.round()))
		}
	}
}

// round returns how long it has worked.
func (a *Agent) round() time.Duration {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	began, meters := a.clock.Now(), make(map[v1alpha1.InterfaceName]usage.Meter, len(a.plan.Interfaces))
	for _, i := range a.plan.Interfaces {
		meter := a.meters[i.Name]
		a.kernel.Scale(i, meter.Observe(i, a.sample(i.Name)))
		meters[i.Name] = meter
	}
	a.meters = meters
	return a.clock.Since(began)
}

func (a *Agent) sample(name v1alpha1.InterfaceName) usage.Sample {
	sample, err := a.kernel.Sample(name, a.clock.Now())
	if err != nil {
		a.mgr.GetLogger().Error(err, "Cannot read the counters", "interface", name)
	}
	return sample
}

// verify holds the counters against the plan that is in force, for some Links.
func (a *Agent) verify(links []*v1alpha1.Link, found kernel.Finding) {
	byName := make(map[v1alpha1.LinkName]*v1alpha1.Link, len(links))
	for _, link := range links {
		byName[v1alpha1.LinkName(link.Name)] = link
	}
	for _, i := range a.plan.Interfaces {
		classes := a.sample(i.Name).Classes
		for l := range i.Links {
			if reading, ok := a.kernel.Reading(found, i.Name, &i.Links[l], classes); ok {
				a.verifier.Observe(byName[i.Links[l].Name], reading, a.clock.Now())
			}
		}
	}
}
