package usage

import (
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/ledger"
)

// A class of a Shared link may send at the link's StartRate for headStartSeconds, which is time for the allocator
// to answer. It earns that back in restSeconds of silence.
const headStartSeconds, restSeconds = 0.4, 2

// Overdrafts holds the seconds of StartRate that each class has sent beyond its allocation.
type Overdrafts map[plan.ClassID]float64

// After returns the overdrafts at a later sample. The interface must have the allocator's rates, with no head starts.
func (o Overdrafts) After(i plan.Interface, from, to Sample) Overdrafts {
	if from.Classes == nil || to.Classes == nil {
		return o
	}
	seconds, after := to.At.Sub(from.At).Seconds(), Overdrafts{}
	for _, link := range i.Links {
		add := func(class plan.Class) {
			sent := ledger.Bandwidth(8 * to.Classes[class.ID].Since(from.Classes[class.ID]).SentBytes)
			change := (float64(sent) - float64(class.Rate)*seconds) / float64(link.StartRate())
			if sent == 0 && !to.Classes[class.ID].Backlogged {
				change = min(change, -seconds*headStartSeconds/restSeconds)
			}
			if owed := min(o[class.ID]+change, 2*headStartSeconds); link.Shared && class.Rate < link.StartRate() && owed > 0 {
				after[class.ID] = owed
			}
		}
		add(link.Top)
		for _, grant := range link.Grants {
			add(grant.Class)
		}
	}
	return after
}

// HasHeadStart reports whether a class has any left.
func (o Overdrafts) HasHeadStart(class plan.ClassID) bool { return o[class] < headStartSeconds }
