package forecast

import (
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// standIn holds what the Links' statuses show of reservations that the user may not read.
type standIn struct {
	*v1alpha1.PathReservation
	// assumed is set for one that lies past the end of its link's timeline, and holds the most that may be reserved there.
	assumed bool
}

// HideOthers says that Reservations holds only the user's own. The rest of each link's load is then taken from its
// timeline, and so is known but for its cost. Past the timeline's end, the link is assumed to be at its peak.
// Links that an ask cannot use are left empty.
func (s *Snapshot) HideOthers(ask ledger.Ask) {
	own := newOwnLoad()
	for _, r := range pointers(s.Reservations) {
		own.add(r)
	}
	s.hidden = true
	for _, link := range pointers(s.Links) {
		name, profile := ledger.LinkName(link.Name), convert.Profile(&link.Status)
		if !ask.Routed() && !ask.Bidirectional && !slices.Contains(ask.Path, name) {
			continue
		}
		steps := profile.Steps
		if profile.End != ledger.Forever {
			steps = append(steps, ledger.Step{Start: profile.End, Reserved: convert.OptionalBandwidth(link.Status.PeakReserved), Guaranteed: convert.OptionalBandwidth(link.Status.Guaranteed)})
		}
		for i, step := range steps {
			span := ledger.Window{Start: step.Start, End: ledger.Forever}
			if i+1 < len(steps) {
				span.End = steps[i+1].Start
			}
			for _, w := range own.split(name, span.From(s.Now)) {
				guaranteed := max(0, step.Guaranteed-own.guaranteed.Peak(name, w))
				s.addStandIn(name, guaranteed, w, true, i == len(profile.Steps))
				s.addStandIn(name, step.Reserved-own.all.Peak(name, w)-guaranteed, w, false, i == len(profile.Steps))
			}
		}
	}
}

// Hidden reports whether HideOthers has been called.
func (s *Snapshot) Hidden() bool { return s.hidden }

func (s *Snapshot) addStandIn(link ledger.LinkName, bandwidth ledger.Bandwidth, w ledger.Window, guaranteed, assumed bool) {
	if bandwidth <= 0 {
		return
	}
	r := convert.Reservation("", "", ledger.Ask{Path: []ledger.LinkName{link}, Bandwidth: bandwidth, Window: w, Cost: 1, Guaranteed: guaranteed})
	r.UID, r.Status.Phase = types.UID(fmt.Sprint("hidden-", len(s.standIns))), v1alpha1.PhaseAdmitted
	r.Status.Grant = &v1alpha1.Grant{
		Path: r.Spec.Path, Bandwidth: r.Spec.Bandwidth, Cost: 1, Guaranteed: guaranteed, StartTime: *convert.Time(w.Start), EndTime: convert.Time(w.End),
	}
	s.standIns = append(s.standIns, standIn{r, assumed})
}

// AtBest returns the snapshot as it would be if others held nothing where the timelines do not say.
func (s *Snapshot) AtBest() *Snapshot {
	best := s.keeping(func(*v1alpha1.PathReservation) bool { return true })
	best.standIns = slices.DeleteFunc(best.standIns, func(r standIn) bool { return r.assumed })
	return best
}

// Doubt returns why it is not known whether an ask fits, or nothing if it is known.
func (s *Snapshot) Doubt(ask ledger.Ask) string {
	if !s.hidden || s.Fits(ask) {
		return ""
	}
	g, mayFit := s.AtBest().Place(ask)
	if !mayFit {
		return ""
	}
	link, end := g.Path[0], ledger.Forever
	for _, name := range g.Path {
		if until := convert.Profile(&s.stored().Link(name).Status).End; until < end {
			link, end = name, until
		}
	}
	return fmt.Sprintf("the status of link %s shows its load only until %s", link, max(end, s.Now))
}

// ownLoad adds up the user's own grants, which the timelines include.
type ownLoad struct {
	all, guaranteed ledger.Loads
	changes         map[ledger.LinkName][]ledger.Instant
}

func newOwnLoad() ownLoad {
	return ownLoad{ledger.Loads{}, ledger.Loads{}, map[ledger.LinkName][]ledger.Instant{}}
}

func (o ownLoad) add(r *v1alpha1.PathReservation) {
	g, held := convert.Grant(&r.Status)
	if !held {
		return
	}
	if o.all.Hold(g); convert.Guaranteed(r) {
		o.guaranteed.Hold(g)
	}
	for _, name := range g.Path {
		o.changes[name] = append(o.changes[name], g.Window.Start, g.Window.End)
	}
}

// split cuts a window wherever the user's own load on a link changes.
func (o ownLoad) split(link ledger.LinkName, w ledger.Window) (parts []ledger.Window) {
	slices.Sort(o.changes[link])
	for _, at := range append(slices.Clip(o.changes[link]), w.End) {
		if w.Start < at && at <= w.End {
			parts, w.Start = append(parts, ledger.Window{Start: w.Start, End: at}), at
		}
	}
	return parts
}
