package simulation

import (
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"time"

	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/test/history"
)

// schedule is a random mix of troubles. Most leave some kinds out, since one kind of
// trouble, always present, can hide what another would show.
type schedule struct {
	tenants
	leader *Process
	// pace bounds the time between two changes.
	pace time.Duration
	// The chances of each kind of trouble, at each change.
	hostility, linkChanges, failovers, outages, greed, quotaChanges, linkOutages float64
}

// Run runs the schedule of a seed, and returns the first broken promise and the history.
func Run(seed uint64, trace io.Writer) (events []history.Event, err error) {
	w := NewWorld(seed)
	w.Trace = trace
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	err = drawSchedule(w, seed%5 >= 3).run()
	return w.History, errors.Join(w.Check(), err)
}

func drawSchedule(w *World, booking bool) *schedule {
	const ms = time.Millisecond
	w.Policy = pick(w, engine.Randomized, engine.Randomized, engine.Randomized, engine.Cheapest, engine.Priority, engine.FirstCome, engine.Paper)
	w.Tick = pick(w, time.Microsecond, 50*time.Microsecond, ms)
	w.Weather = Weather{Latency: pick(w, 5*ms, 50*ms), WatchLag: pick(w, 2*ms, 30*ms, 500*ms), Faults: pick(w, 0, 0, 0.1, 0.35)}
	s := &schedule{
		tenants: tenants{World: w, paths: pick(w, 1, 3, len(meshPaths))}, pace: pick(w, 10*ms, 100*ms, 1000*ms),
		hostility: pick(w, 0, 0.1), linkChanges: pick(w, 0, 0, 0.1), failovers: pick(w, 0, 0.05, 0.2), outages: pick(w, 0, 0, 0, 0.03),
	}
	if s.limited = w.chance(0.4); s.limited {
		w.RequireQuota, s.greed, s.quotaChanges = w.chance(0.1), pick(w, 0, 0.15), pick(w, 0, 0, 0.1)
	}
	if s.booking = booking; booking {
		s.linkOutages = pick(w, 0, 0.1, 0.3)
	}
	return s
}

func (s *schedule) run() error {
	capacity := pick(s.World, "4G", "6G", "10G")
	for _, name := range meshLinks {
		s.SetLink(s.link(name, capacity))
	}
	for _, name := range backLinks {
		if s.booking {
			s.SetLink(s.link(name, capacity))
		}
	}
	for _, namespace := range namespaces {
		if s.limited && s.chance(0.85) {
			s.SetQuota(s.quota(namespace))
		}
	}
	s.leader = s.Start()
	for range 10 + s.random.IntN(50) {
		s.behave()
		s.Run(s.upTo(s.pace))
		s.makeTrouble()
	}

	// The faults end, and the hostile tenant's obstructions stay.
	s.Run(time.Second)
	s.sated = true
	s.Weather.Faults, s.Weather.Down = 0, false
	s.Run(Patience)
	if err := s.checkDecided(); err != nil {
		return err
	}
	clear(s.obstructions)
	s.Run(2 * time.Minute)
	return errors.Join(s.checkDecided(), s.checkRelocated(), s.checkRestored(), s.checkWarned(), s.CheckAtRest(s.leader))
}

func (s *schedule) makeTrouble() {
	if s.chance(s.hostility) {
		s.misbehave()
	}
	if s.chance(s.linkChanges) {
		s.changeLink()
	}
	if s.chance(s.linkOutages) {
		s.changeOutages()
	}
	if s.chance(s.greed) {
		s.grab()
	}
	if s.chance(s.quotaChanges) {
		s.changeQuota()
	}
	if s.chance(s.outages) {
		s.Weather.Down = true
		s.After(s.upTo(10*time.Second), func() { s.Weather.Down = false })
	}
	if s.chance(s.failovers) {
		switch s.random.IntN(3) {
		case 0:
			s.leader.Kill()
		case 1:
			s.leader.Freeze(s.upTo(pick(s.World, 200*time.Millisecond, 15*time.Second)))
		default: // it runs on beside its successor
		}
		s.leader = s.Start()
	}
}
