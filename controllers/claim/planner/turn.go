package planner

import (
	"cmp"
	"slices"
	"strconv"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// turn works out the next writes of one run that has members, and nothing undecided.
type turn struct {
	*run
	network *network
	now     ledger.Instant
	held    []booking
	// nearFront is set if it is among the first runs that wait for a slot on its links.
	nearFront bool
}

// next returns those of the first step that has anything to do.
func (t *turn) next() []Write {
	if i := slices.IndexFunc(t.bookings, func(b booking) bool { return b.Status.Phase == v1alpha1.PhasePending }); i >= 0 {
		return t.awaitLinks(t.bookings[i])
	}
	steps := []func() []Write{t.recordStart, t.undoRefusedEdit, t.trimOverlap, t.applyEdit}
	if t.claim.obstacle == nil {
		steps = append(steps, t.compete, t.moveEarlier, t.fillGap, t.grow)
	}
	for _, step := range steps {
		if writes := step(); writes != nil {
			return writes
		}
	}
	return nil
}

// awaitLinks is for a reservation that lacks a Link. It has not competed, so after an edit a new one takes its place.
func (t *turn) awaitLinks(b booking) []Write {
	if t.waitsFor = (ledger.Obstacle{Reason: ledger.Reason(b.Status.Reason), Message: b.Status.Message}); t.isCurrent(b) || b.DeletionTimestamp != nil {
		return nil
	}
	return b.delete()
}

func (t *turn) generation() string { return strconv.FormatInt(t.claim.object.Generation, 10) }

// isCurrent reports whether a booking was made or edited for the claim's present spec. A tenant can set the
// annotation, so this also checks the cost: only the claim's has been held against the cap.
func (t *turn) isCurrent(b booking) bool {
	return b.Annotations[generationAnnotation] == t.generation() && ledger.Cost(b.Spec.Cost) <= t.claim.Cost
}

// recordStart notes when a run with a duration first had bandwidth, since a grant is erased when it ends.
func (t *turn) recordStart() []Write {
	if t.started == 0 || t.claim.Length == 0 || len(t.bookings) == 0 || slices.ContainsFunc(t.bookings, func(b booking) bool { return b.started > 0 }) {
		return nil
	}
	return t.bookings[len(t.bookings)-1].update(annotating(startedAnnotation, t.started.String()))
}

// undoRefusedEdit sets a spec back to what is granted. The engine tries each spec once, so the same edit could not be tried again.
func (t *turn) undoRefusedEdit() (writes []Write) {
	for _, b := range t.held {
		if convert.EditRefusal(&b.Status) != "" {
			writes = append(writes, b.update(asking(b.asHeld()))...)
		}
	}
	return writes
}

// trimOverlap keeps the wider of two bookings that hold the same time, as when a shortened one has its window back.
func (t *turn) trimOverlap() []Write {
	if len(t.held) > 2*mostAhead {
		return t.held[len(t.held)-1].update(releasing(t.now))
	}
	for i := 1; i < len(t.held); i++ {
		first, second := t.held[i-1], t.held[i]
		if second.Window.Start >= first.Window.End {
			continue
		}
		loser, ask := second, second.asHeld()
		if ask.Window.Start = first.Window.End; second.Bandwidth > first.Bandwidth {
			loser, ask = first, first.asHeld()
			ask.Window.End = second.Window.Start
		}
		if opened := loser.Window.Start <= t.now; ask.Window.From(t.now).Empty() || opened && ask.Window.Start != loser.Window.Start {
			return loser.update(releasing(t.now))
		}
		return loser.update(asking(ask))
	}
	return nil
}

// applyEdit carries an edit of the claim over to each booking, once. Only one that may preempt asks for more
// here. The others grow as capacity allows.
func (t *turn) applyEdit() (writes []Write) {
	for i, b := range t.held {
		if t.isCurrent(b) {
			continue
		}
		switch ask := t.edited(b, i == len(t.held)-1); {
		case ask.Window.From(t.now).Empty():
			writes = append(writes, b.update(releasing(t.now))...)
		case t.claim.obstacle == nil || !ask.Escalates(b.asHeld()):
			writes = append(writes, b.update(asking(ask), annotating(generationAnnotation, t.generation()))...)
		}
	}
	return writes
}

// edited returns what a booking should ask for under the claim's present spec.
func (t *turn) edited(b booking, last bool) ledger.Ask {
	ask, competes := b.asHeld(), b.Spec.PreemptionPolicy != v1alpha1.PreemptionPolicyNever && b.Status.Shortening == nil
	if ask.Cost = t.claim.Cost; competes || t.claim.Bandwidth < ask.Bandwidth {
		ask.Bandwidth = t.claim.Bandwidth
	}
	if first := t.firstAsk(); t.flexible(b) && first.Flexible() {
		ask.Window, ask.Length = first.Window, first.Length
		return ask
	}
	end := ledger.Forever
	if t.claim.Length > 0 {
		end = max(cmp.Or(t.started, t.held[0].Window.Start)+ledger.Instant(t.claim.Length), t.now+ledger.Instant(t.notice()))
	}
	if end < ask.Window.End || competes && last {
		ask.Window.End = end
	}
	return ask
}

// flexible reports whether the engine may still choose a booking's slot.
func (t *turn) flexible(b booking) bool {
	return convert.Times(&b.Spec).Flexible() && b.Window.Start > t.now
}

// firstAsk is what a run asks for when it competes.
func (t *turn) firstAsk() ledger.Ask {
	ask := t.claim.Ask
	// A range with less slack than this could pass before the request is decided.
	const leastSlack = 5
	if deadline := t.deadline(); deadline >= t.now+ledger.Instant(ask.Length)+leastSlack {
		ask.Window.End = deadline
	}
	return ask
}

// compete makes a run's first reservation, which is the only one that may preempt.
func (t *turn) compete() []Write {
	if !t.mayCompete() {
		return nil
	}
	ask := t.firstAsk()
	asOfNow := ask.AsOf(t.now)
	if excess := t.network.Book.CheckTerms(t.claim.tenant(), asOfNow, t.now); excess != nil {
		t.waitsFor = overQuota(excess)
		return nil
	}
	free, _ := t.search(ask).find(ask.Bandwidth, asOfNow.Window, asOfNow.Length)
	return t.create(ask, free)
}

func (t *turn) mayCompete() bool { return !t.competed && len(t.bookings) == 0 && !t.claim.FreeOnly }

// create returns the write of a new reservation, which should get some placement. That may be empty.
func (t *turn) create(ask ledger.Ask, expected ledger.Grant) []Write {
	t.lastNumber++
	object := t.claim.object
	r := &v1alpha1.PathReservation{Spec: reservationSpec(object.Spec.DeepCopy()), ObjectMeta: metav1.ObjectMeta{
		Namespace: object.Namespace, Name: namePrefix(object.Name, t.name) + strconv.Itoa(t.lastNumber),
		Labels:      map[string]string{v1alpha1.ClaimLabel: object.Name, v1alpha1.RunLabel: string(t.name)},
		Annotations: map[string]string{createdAnnotation: t.created.String(), generationAnnotation: t.generation()},
		OwnerReferences: []metav1.OwnerReference{{
			APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.BandwidthClaimKind, Name: object.Name, UID: object.UID, Controller: new(true),
		}},
	}}
	if asking(ask)(r); ask.FreeOnly {
		r.Spec.PreemptionPolicy = v1alpha1.PreemptionPolicyNever
	}
	if t.expectedEnd() > 0 {
		r.Annotations[startedAnnotation] = t.started.String()
	}
	t.expected.Cost += ask.Cost
	t.expect(expected, ledger.Grant{})
	return []Write{{New: r}}
}

// expect notes that a placement is to take the place of a grant. Either may be empty.
func (t *turn) expect(placement, held ledger.Grant) {
	t.expected.Grants = append(t.expected.Grants, placement.Beyond(held)...)
}
