package forecast

import (
	"fmt"
	"sort"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// A shorter window is suggested only if it has at least shortestWindow. None is tried that is longer than the API allows.
const (
	shortestWindow ledger.Seconds = 60
	longestWindow  ledger.Seconds = 87600 * 3600
)

// adviser finds changes that would get an ask in. Each of its methods tries one kind of change on the snapshot,
// and returns how to make it, or nothing if it would not help.
type adviser struct {
	*Snapshot
	ask    ledger.Ask
	status *v1alpha1.PathReservationStatus
}

func (a adviser) holds() bool { return a.status.Grant != nil }

func (a adviser) remedies() (remedies []string) {
	switch admitted := a.admits(a.ask); {
	case admitted && a.holds():
		return []string{"There is capacity for it now. An edit is tried only once, so set the spec back to what it holds, and then repeat the edit."}
	case a.Fits(a.ask):
		return []string{"Recreate it as it is: there is free capacity now."}
	case admitted:
		return []string{"Recreate it as it is: its namespace's guaranteed share has room now."}
	}
	if doubt := a.Doubt(a.ask); doubt != "" {
		remedies = append(remedies, "It may fit now, so try it again. That is not known, because "+doubt+".")
	}
	for _, change := range []func() string{a.useShare, a.leaveShare, a.narrow, a.shorten, a.postpone, a.lowerCost, a.raiseCost} {
		if how := change(); how != "" {
			remedies = append(remedies, how)
		}
	}
	return append(remedies, a.obstacle(len(remedies) > 0)...)
}

// admits reports whether an ask is sure to get in.
func (a adviser) admits(ask ledger.Ask) bool {
	return a.Fits(ask) || ask.Guaranteed && !ask.FreeOnly && a.CanPreempt(ask)
}

func (a adviser) useShare() string {
	ask := a.ask
	if ask.Guaranteed {
		return ""
	}
	ask.Guaranteed, ask.FreeOnly = true, false
	const why = ", which takes it from the namespace's unused guaranteed share"
	switch widest := widest(ask, a.admits); {
	case widest == ask.Bandwidth:
		return "Recreate it with guaranteed: true" + a.preempting() + why + "."
	case widest > a.Widest(a.ask):
		return "Recreate it with guaranteed: true" + a.preempting() + " and a bandwidth of " + widest.String() + why + "."
	}
	return ""
}

func (a adviser) preempting() string {
	if a.ask.FreeOnly {
		return " and preemptionPolicy: Preempt"
	}
	return ""
}

func (a adviser) leaveShare() string {
	ask := a.ask
	if ask.Guaranteed = false; !a.ask.Guaranteed || !a.wins(ask) {
		return ""
	}
	return "Recreate it without guaranteed, as an ordinary reservation."
}

// wins is admits for an ask that may also be expected to preempt others.
func (a adviser) wins(ask ledger.Ask) bool {
	return a.admits(ask) || !a.hidden && a.Decide("", ask).Phase == engine.Admitted
}

func (a adviser) narrow() string {
	if widest := widest(a.ask, a.admits); widest > 0 {
		return fmt.Sprintf("%s with a bandwidth of %s or less, which fits now.", verbFor(a.status), widest)
	}
	return ""
}

func (a adviser) shorten() string {
	if a.holds() {
		return ""
	}
	first := a.ask.Earliest(a.Now)
	lasting := func(length ledger.Seconds) ledger.Ask {
		if ask := a.ask; ask.Flexible() {
			ask.Length = length
			return ask
		}
		ask := first
		ask.Window.End = ask.Window.Start + ledger.Instant(length)
		return ask
	}
	longest := ledger.Seconds(sort.Search(int(min(first.Window.Length(), longestWindow)), func(less int) bool { return !a.admits(lasting(ledger.Seconds(less + 1))) }))
	switch {
	case longest < shortestWindow:
		return ""
	case a.ask.Length > 0:
		return fmt.Sprintf("Recreate it with a duration of %s or less, which fits now.", longest)
	}
	return fmt.Sprintf("Recreate it to end at %s, which is as long as it fits.", lasting(longest).Window.End)
}

func (a adviser) postpone() string {
	if a.holds() {
		return ""
	}
	start, found := a.Earliest(a.ask)
	if !found {
		return ""
	}
	how := "Recreate it to start at " + start.String()
	if length := a.ask.Earliest(a.Now).Window.Length(); length != ledger.Endless {
		how += " and end at " + (start + ledger.Instant(length)).String()
	}
	return how + ", the earliest time that it fits."
}

func (a adviser) lowerCost() string {
	ask := a.ask
	if ask.Cost = a.HighestCost(); ask.Cost == 0 || ask.Cost >= a.ask.Cost || !a.wins(ask) {
		return ""
	}
	return fmt.Sprintf("%s with a cost of %d, which is the most that the namespace has left.", verbFor(a.status), ask.Cost)
}

func (a adviser) raiseCost() string {
	if a.ask.Guaranteed || a.Policy == engine.FirstCome || a.Excess(a.ask) != nil || !a.CanPreempt(a.ask) {
		return ""
	}
	verb := verbFor(a.status)
	if a.ask.FreeOnly { // which cannot be edited
		verb = "Recreate it"
	}
	if !a.hidden {
		cost, found := a.WinningCost(a.ask)
		if cost += ledger.Cost(a.status.DisplacedCost); !found || cost > a.HighestCost() {
			return ""
		}
		return fmt.Sprintf("%s with a cost of about %d%s, to displace others.", verb, cost, a.preempting())
	}
	highest := a.HighestCost()
	if highest <= a.ask.Cost && !a.ask.FreeOnly || quota.BlamesDisplacement(a.status.Message) {
		return ""
	}
	limit := ""
	if highest < ledger.MaxCost {
		limit = fmt.Sprintf(", up to %d", highest)
	}
	return fmt.Sprintf("%s with a higher cost%s%s. It gets in if that outweighs the reservations in its way, whose costs you may not see.", verb, limit, a.preempting())
}

// obstacle says what only an administrator can change, if anything.
func (a adviser) obstacle(hasRemedies bool) []string {
	const askForQuota = "Ask an administrator to change the quota. As things stand, "
	switch excess := a.Excess(a.ask); {
	case excess != nil && excess.Limit == quota.MaxAdvance:
		return []string{"Recreate it nearer the time.", askForQuota + excess.Message + "."}
	case excess != nil:
		return []string{askForQuota + excess.Message + "."}
	case a.besideGuarantees().Fits(a.ask) && !a.CanPreempt(a.ask):
		return []string{"A higher cost would not help: its window starts during an outage, so it may not preempt others."}
	case a.blockedByGuarantees():
		return []string{costIsNoHelp}
	case a.hidden && quota.BlamesDisplacement(a.status.Message):
		return []string{"Wait until the namespace may displace others again, or ask an administrator to change the quota."}
	case !a.hidden:
		if decision := a.Decide("", a.ask); decision.Exceeded == quota.DisplacedCost {
			return []string{"Wait until the namespace may displace others again, or ask an administrator to change the quota. As things stand, " + decision.Message + "."}
		}
	}
	if hasRemedies {
		return nil
	}
	if a.hidden {
		return []string{"Nothing that you can see would get it in. An administrator may know more."}
	}
	return []string{"No bandwidth, time or allowed cost gets it in on these links. They need more capacity."}
}

func (a adviser) blockedByGuarantees() bool {
	return !a.AtBest().besideGuarantees().Fits(a.ask) && a.keeping(func(*v1alpha1.PathReservation) bool { return false }).Fits(a.ask)
}
