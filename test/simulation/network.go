package simulation

import (
	"time"

	"wayleave.dev/wayleave/controllers/decider/commit"
)

// Weather is how the network and the API server behave.
type Weather struct {
	// Latency bounds the time of a request, and that of its reply.
	Latency time.Duration
	// WatchLag bounds how long a watch sits on a change.
	WatchLag time.Duration
	// Faults is the chance that a request meets a fault.
	Faults float64
	// Down makes every request fail.
	Down bool
}

// Fate is what becomes of a request.
type Fate int

// The fates.
const (
	Delivered Fate = iota
	// Lost requests never arrive, and their senders cannot tell.
	Lost
	// Unanswered requests take effect, and the reply is lost.
	Unanswered
	// Late requests are given up for lost, and take effect afterwards.
	Late
	// Conflicted and Throttled requests are turned away with that error.
	Conflicted
	Throttled
	// Hung requests never arrive, and time out.
	Hung
)

// Request is a write on its way.
type Request struct {
	commit.Write
	Fate Fate
	// Delay is how long it takes to arrive.
	Delay time.Duration
}

func (w *World) newRequest() *Request {
	r := &Request{Delay: w.latency()}
	if w.Weather.Down {
		r.Fate = Lost
	} else if w.chance(w.Weather.Faults) {
		r.Fate = pick(w, Lost, Lost, Unanswered, Unanswered, Late, Late, Conflicted, Throttled, pick(w, Lost, Hung))
	}
	if r.Fate == Late {
		r.Delay += w.upTo(pick(w, 100*time.Millisecond, 10*time.Second))
	}
	return r
}

func (w *World) latency() time.Duration { return time.Millisecond + w.upTo(w.Weather.Latency) }

// send gives a request its fate. Apply is its effect, and answer tells its sender the outcome.
func (w *World) send(r *Request, apply func() commit.Outcome, answer func(commit.Outcome)) {
	reply := func(outcome commit.Outcome) { w.After(w.latency(), func() { answer(outcome) }) }
	switch r.Fate {
	case Delivered:
		w.After(r.Delay, func() { reply(apply()) })
	case Unanswered:
		w.After(r.Delay, func() {
			apply()
			reply(commit.Unknown)
		})
	case Late:
		w.After(r.Delay, func() { apply() })
		reply(commit.Unknown)
	case Lost:
		reply(commit.Unknown)
	case Conflicted:
		reply(commit.Conflict)
	case Throttled:
		reply(commit.Throttled)
	case Hung:
		w.After(commit.WriteTimeout, func() { answer(commit.Unknown) })
	}
}
