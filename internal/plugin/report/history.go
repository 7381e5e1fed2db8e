package report

import (
	"cmp"
	"maps"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// history is what became of some reservations, in a cluster or in a replay.
type history struct {
	simulate.Totals
	// grants holds each grant for as long as it was held.
	grants []ledger.Grant
	losses []loss
}

// loss is a rejection, or a shortening that lasts.
type loss struct {
	tenant quota.Tenant
	cost   ledger.Cost
	// bottleneck may be nil.
	bottleneck *ledger.Shortfall
	overQuota  bool
	message    string
}

// storedHistory reads what has happened from the reservations' statuses.
func storedHistory(reservations []v1alpha1.PathReservation) (h history) {
	byTenant := map[quota.Tenant]*simulate.Counts{}
	for i := range reservations {
		r, status := &reservations[i], &reservations[i].Status
		if _, asked := Replayable(*r); !asked && status.LastGrant == nil {
			continue // it ended before it could hold anything
		}
		tenant := quota.Tenant(r.Namespace)
		counts := cmp.Or(byTenant[tenant], &simulate.Counts{})
		byTenant[tenant] = counts
		counts.Reservations++
		if grant := cmp.Or(status.Grant, status.LastGrant); grant != nil {
			h.grants = append(h.grants, convert.LedgerGrant(grant))
		}

		l := loss{tenant, convert.RejectedCost(r), convert.Shortfall(status.Bottleneck), status.Reason == v1alpha1.ReasonQuotaExceeded, status.Message}
		switch {
		case status.Shortening != nil && status.Phase != v1alpha1.PhaseExpired:
			counts.Preempted++
			l.bottleneck = convert.Shortfall(status.Shortening.Bottleneck)
		case status.Phase == v1alpha1.PhasePending:
			counts.Pending++
			continue
		case status.Phase != v1alpha1.PhaseRejected:
			continue
		case slices.Contains([]v1alpha1.Reason{v1alpha1.ReasonPreempted, v1alpha1.ReasonCapacityReduced, v1alpha1.ReasonLinkRemoved}, status.Reason):
			counts.Preempted++
		case l.overQuota:
			counts.OverQuota++
			counts.Refused++
		default:
			counts.Refused++
		}
		counts.RejectedCost += l.cost
		h.losses = append(h.losses, l)
	}
	h.Totals = simulate.TotalsOf(byTenant)
	return h
}

// Replayable returns a stored reservation as a replay should see it, or false if it should not. One that has
// expired is cut down to what it held, since an early release leaves a spec that would be refused.
func Replayable(r v1alpha1.PathReservation) (*v1alpha1.PathReservation, bool) {
	if r.Status.Phase != v1alpha1.PhaseExpired {
		return &r, true
	}
	last := r.Status.LastGrant
	if last != nil {
		r.Spec.Bandwidth, r.Spec.StartTime, r.Spec.EndTime, r.Spec.Duration = last.Bandwidth, &last.StartTime, last.EndTime, nil
	}
	return &r, (last != nil || r.Generation <= 1) && ledger.CheckDeadline(convert.Ask(&r.Spec), ledger.InstantOf(r.CreationTimestamp.Time)) == nil
}

// replayedHistory runs the scenario.
func replayedHistory(in Input) (h history) {
	current, latest := map[engine.ID]int{}, map[engine.ID]engine.Verdict{}
	h.Totals = simulate.Run(in.Scenario, in.Config, func(step simulate.Step) {
		if in.Progress(); step.Denied && step.Kind != simulate.Arrival {
			return
		}
		for _, v := range append(step.Victims, step.Verdict) {
			if i, held := current[v.ID]; held {
				h.grants[i].Window.End = min(h.grants[i].Window.End, step.At)
				delete(current, v.ID)
			}
			if v.Grant != nil {
				current[v.ID] = len(h.grants)
				h.grants = append(h.grants, v.Grant.From(step.At))
			}
			latest[v.ID] = v
		}
	})
	for _, id := range slices.Sorted(maps.Keys(latest)) {
		if v := latest[id]; v.Phase == engine.Rejected || v.Cut != nil {
			h.losses = append(h.losses, loss{simulate.TenantOf(id), v.Cost, v.LostAt(), v.Phase == engine.Rejected && v.Exceeded != "", v.Message})
		}
	}
	return h
}

// quotaRefusals is what one limit of one quota has refused. Quota is empty if the namespace has none that allows the request.
type quotaRefusals struct {
	Namespace quota.Tenant
	Quota     string
	Limit     quota.Limit
	Refused   int
	Cost      ledger.Cost
}

// byQuota returns the refusals that quotas have caused, highest cost first.
func (h history) byQuota() []quotaRefusals {
	var all []quotaRefusals
	index := map[quotaRefusals]int{}
	for _, l := range h.losses {
		if !l.overQuota {
			continue
		}
		key := quotaRefusals{Namespace: l.tenant}
		key.Quota, key.Limit = quota.NamedIn(l.message)
		if _, known := index[key]; !known {
			index[key], all = len(all), append(all, key)
		}
		all[index[key]].Refused++
		all[index[key]].Cost += l.cost
	}
	slices.SortStableFunc(all, func(a, b quotaRefusals) int { return cmp.Compare(b.Cost, a.Cost) })
	return all
}

// shortfalls returns, for each link that lacked capacity, the cost that was lost there and the most that it lacked.
func (h history) shortfalls() map[ledger.LinkName]linkLoss {
	all := map[ledger.LinkName]linkLoss{}
	for _, l := range h.losses {
		if short := l.bottleneck; short != nil && !l.overQuota {
			all[short.Link] = linkLoss{all[short.Link].cost + l.cost, max(all[short.Link].shortfall, short.Amount)}
		}
	}
	return all
}

type linkLoss struct {
	cost      ledger.Cost
	shortfall ledger.Bandwidth
}
