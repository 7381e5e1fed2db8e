package decider

import (
	"context"
	"errors"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/util/workqueue"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const (
	writers      = 32
	writeTimeout = 10 * time.Second
	// mostInDoubt bounds the writes of unknown outcome, and so the size of the fence.
	mostInDoubt = 4096
	firstRetry  = 50 * time.Millisecond
	lastRetry   = 10 * time.Second
)

// nextWave returns owed writes that may be sent together. Those that take no capacity go
// first. Those that take some follow once none of the former is due, and each only if it
// fits in the record, where it is then claimed: a victim that is still stored as Admitted
// holds back the one who displaced it, and nobody else.
func (d *decider) nextWave(now time.Time) []*entry {
	room := mostInDoubt - d.countInDoubt()
	var giving, taking []*entry
	for _, e := range d.outbox {
		if e.attempt.retryAt.After(now) || !e.attempt.inDoubt && room <= 0 {
			continue
		}
		if len(d.record.gain(e).Path) > 0 {
			taking = append(taking, e)
		} else if giving = append(giving, e); len(giving) == cycleSize {
			break
		}
	}
	if len(giving) > 0 {
		return giving
	}
	var wave []*entry
	for _, e := range taking {
		if len(wave) < cycleSize && d.record.claim(e, d.record.gain(e)) {
			wave = append(wave, e)
		}
	}
	return wave
}

func (d *decider) countInDoubt() (count int) {
	for _, e := range d.outbox {
		if e.attempt.inDoubt {
			count++
		}
	}
	return count
}

// write sends a wave, and returns an error only if the term is over.
func (d *decider) write(ctx context.Context, wave []*entry) error {
	defer d.activity.Begin()()
	// From here a claim is in the record, and only a newer version takes it out.
	for _, e := range wave {
		e.attempt.inDoubt = true
	}
	if err := d.declare(ctx, wave); errors.Is(err, errDeposed) {
		return err
	} else if err != nil {
		d.log.Error(err, "Cannot write the fence")
		for _, e := range wave {
			d.backOff(e)
		}
		return ctx.Err()
	}

	versions, errs := make([]*v1alpha1.PathReservation, len(wave)), make([]error, len(wave))
	workqueue.ParallelizeUntil(ctx, writers, len(wave), func(i int) {
		ctx, cancel := context.WithTimeout(ctx, writeTimeout)
		defer cancel()
		e := wave[i]
		versions[i], errs[i] = d.api.WriteReservation(ctx, e.stored, withForeignConditions(e.owed.status, &e.stored.Status))
	})
	if ctx.Err() != nil {
		return ctx.Err()
	}

	for i, e := range wave {
		e.owed.sent = true
		if errs[i] == nil {
			d.confirm(e, versions[i])
			continue
		}
		// After a conflict too: the watch brings the newer version, which ends the wait.
		d.backOff(e)
		d.measurements.writeErrors.Inc()
		if !apierrors.IsConflict(errs[i]) && !apierrors.IsNotFound(errs[i]) {
			d.log.Error(errs[i], "Cannot write a decision", "reservation", key(e.stored), "failures", e.attempt.failures)
		}
	}
	d.compact()
	d.publishUsage()
	return nil
}

// declare makes sure that the fence lists a wave. It lists the start of the outbox too, so
// that one declaration serves a whole cycle.
func (d *decider) declare(ctx context.Context, wave []*entry) error {
	if !slices.ContainsFunc(wave, func(e *entry) bool { return !d.fence.declared.Has(e.stored.ResourceVersion) }) {
		return nil
	}
	var versions []string
	for i, e := range d.outbox {
		if e.attempt.inDoubt || i < 2*cycleSize {
			versions = append(versions, e.stored.ResourceVersion)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return d.fence.declare(ctx, versions)
}

func (d *decider) backOff(e *entry) {
	e.attempt.retryAt = d.clock.Now().Add(min(lastRetry, firstRetry<<min(e.attempt.failures, 10)))
	e.attempt.failures++
}

// confirm takes note that an entry's owed status is stored. The caller compacts the outbox.
func (d *decider) confirm(e *entry, version *v1alpha1.PathReservation) {
	owed, asked := e.owed, version.Status.ObservedGeneration != e.stored.Status.ObservedGeneration
	e.owed = nil
	d.record.store(e, version)
	if owed.news {
		d.commitPreemptor(e)
		d.announce(e, owed, asked)
	}
}

// announce reports a decision in the log, the metrics and an event.
func (d *decider) announce(e *entry, owed *owed, asked bool) {
	status := &e.stored.Status
	d.log.V(1).Info("Decided", "reservation", key(e.stored), "phase", status.Phase, "reason", status.Reason, "message", status.Message)
	d.measurements.count(status, owed.cost)
	if asked {
		d.measurements.latency.Observe(d.clock.Since(e.seen).Seconds())
	}
	if !d.events.Add(e.stored) {
		d.measurements.droppedEvents.Inc()
	}
}
