package commit

import (
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/resourceversion"
)

const (
	// A few namespaces are probed, since one may be hostile, and a few reservations in each.
	probedNamespaces   = 3
	probesPerNamespace = 4
	probeInterval      = shortBackoff / 2
)

// prober keeps the evidence of whether writes get through, which tells a reservation that cannot be
// written from an outage of the API server.
type prober struct {
	// The last write that was stored was sent at sentAt, and known to be stored at storedAt.
	sentAt, storedAt time.Time
	// probed holds the reservations that are being voided only to get such evidence.
	probed    []*Reservation
	nextProbe time.Time
}

// stored takes note that an attempt has been stored.
func (c *Committer) stored(a *attempt) {
	p := &c.prober
	if p.storedAt = c.clock.Now(); a.sentAt.After(p.sentAt) {
		p.sentAt = a.sentAt
	}
	if c.takeover != nil && c.takeover.Stored(p.storedAt) {
		for _, inherited := range c.inherited {
			if !inherited.over() {
				c.resume(inherited.reservation)
			}
		}
	}
}

// probe has some other reservation written soon. It returns false if there is none to write.
func (c *Committer) probe() bool {
	p, now := &c.prober, c.clock.Now()
	p.probed = slices.DeleteFunc(p.probed, func(r *Reservation) bool { return r.writing == nil || !r.writing.probe || r.Unwritable() })
	if now.Before(p.nextProbe) {
		return true
	}
	p.nextProbe = now.Add(probeInterval)

	probes := map[string]int{}
	for _, r := range p.probed {
		probes[r.Stored.Namespace]++
	}
	for _, r := range c.probeCandidates() {
		namespace := r.Stored.Namespace
		if count := probes[namespace]; count < probesPerNamespace && (count > 0 || len(probes) < probedNamespaces) {
			probes[namespace]++
			p.probed = append(p.probed, r)
			r.startWriting().probe = true
			c.resume(r)
		}
	}
	return len(p.probed) > 0
}

// probeCandidates returns each namespace's most recently changed reservation that has had no trouble, the
// most recent first. That is often the one that is waiting.
func (c *Committer) probeCandidates() []*Reservation {
	newestFirst := func(a, b *Reservation) int {
		order, _ := resourceversion.CompareResourceVersion(b.Stored.ResourceVersion, a.Stored.ResourceVersion)
		return order
	}
	newest := map[string]*Reservation{}
	for namespace, all := range c.reservations {
		for r := range all {
			if other := newest[namespace]; (other == nil || newestFirst(r, other) < 0) && !r.Failing() && !r.InDoubt() {
				newest[namespace] = r
			}
		}
	}
	return slices.SortedFunc(maps.Values(newest), newestFirst)
}
