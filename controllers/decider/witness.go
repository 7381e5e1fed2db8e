package decider

import (
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/resourceversion"
)

const (
	// A few namespaces are probed, since one may be hostile, and a few reservations in each.
	witnessNamespaces     = 3
	witnessesPerNamespace = 4
)

// witnesses is the evidence of whether writes get through, which tells a reservation that
// cannot be written from an outage. Its times count from the start of the term.
type witnesses struct {
	// The last write that was stored was sent at sentAt, and known to be stored at storedAt.
	sentAt, storedAt time.Duration
	// probed holds the entries that are being voided for want of any other write.
	probed   []*entry
	nextCall time.Duration
}

// witness takes note that an attempt has been stored.
func (d *Decider) witness(a *attempt) {
	now := d.elapsed()
	d.witnesses.sentAt, d.witnesses.storedAt = max(d.witnesses.sentAt, a.sentAt), now
	d.health.waitingSince = now
	d.startTakeoverClock()
}

// callWitnesses sees to it that some write is tried soon. It returns false if there is no
// reservation to try one on.
func (d *Decider) callWitnesses() bool {
	w, now := &d.witnesses, d.elapsed()
	w.probed = slices.DeleteFunc(w.probed, func(e *entry) bool { return e.delivery == nil || !e.delivery.probe || e.unwritable() })
	if now < w.nextCall {
		return true
	}
	w.nextCall = now + briskPause/2

	probed := map[string]int{}
	for _, e := range w.probed {
		probed[e.stored.Namespace]++
	}
	for _, e := range d.youngestUntroubled() {
		namespace := e.stored.Namespace
		if count := probed[namespace]; count < witnessesPerNamespace && (count > 0 || len(probed) < witnessNamespaces) {
			probed[namespace]++
			w.probed = append(w.probed, e)
			e.deliver().probe = true
			d.wake(e)
		}
	}
	return len(w.probed) > 0
}

// youngestUntroubled returns one entry for each namespace that has any, the youngest first.
// That is most often the one who is waiting.
func (d *Decider) youngestUntroubled() []*entry {
	youngest := map[string]*entry{}
	for _, e := range d.entries {
		if other := youngest[e.stored.Namespace]; (other == nil || Newer(e.stored.ResourceVersion, other.stored.ResourceVersion)) && !e.troubled() {
			youngest[e.stored.Namespace] = e
		}
	}
	return slices.SortedFunc(maps.Values(youngest), func(a, b *entry) int {
		order, _ := resourceversion.CompareResourceVersion(b.stored.ResourceVersion, a.stored.ResourceVersion)
		return order
	})
}
