// Package simulation runs the real decider against an API server in memory, on a clock of its
// own. Everything that happens follows from one seed, so a failure replays exactly.
package simulation

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"wayleave.dev/wayleave/internal/container/agenda"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/test/history"
)

// epoch is when every run begins.
var epoch = time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)

// RejectedMemory is that of every process.
const RejectedMemory = 10 * time.Second

// World is an API server, the controller processes that use it, and the network between them.
type World struct {
	*API
	Policy       engine.Policy
	RequireQuota bool
	Weather      Weather
	// Intercept, unless it is nil, may choose the fate of a status write in place of the weather.
	Intercept func(*Request)
	// Tick is how far the clock moves each time that a decider reads it.
	Tick time.Duration
	// Trace, unless it is nil, is told all that happens.
	Trace io.Writer

	random    *rand.Rand
	elapsed   time.Duration
	agenda    agenda.Agenda[*func(), time.Duration]
	processes []*Process
}

// NewWorld returns a world with no objects, no process and no faults.
func NewWorld(seed uint64) *World {
	w := &World{Policy: engine.Randomized, Tick: time.Microsecond, random: rand.New(rand.NewPCG(seed, 0))}
	w.API = newAPI(w)
	return w
}

// Check returns the first promise that the history has broken.
func (w *World) Check() error {
	return history.Settings{Wasteful: w.Policy == engine.Paper, RequireQuota: w.RequireQuota, RejectedMemory: RejectedMemory}.Check(w.History)
}

// Now returns the time.
func (w *World) Now() time.Time { return epoch.Add(w.elapsed) }

// After has something happen later.
func (w *World) After(delay time.Duration, happen func()) { w.agenda.Set(&happen, w.elapsed+delay) }

// Run lets some time pass.
func (w *World) Run(duration time.Duration) {
	w.RunUntil(duration, func() bool { return false })
}

// RunUntil lets time pass until a condition holds, and reports whether that was within a limit.
func (w *World) RunUntil(limit time.Duration, done func() bool) bool {
	end := w.elapsed + limit
	for !done() {
		at, ok := w.agenda.Next()
		if !ok || at > end {
			w.elapsed = max(w.elapsed, end)
			return false
		}
		w.elapsed = max(w.elapsed, at)
		for happen := range w.agenda.Due(at) {
			(*happen)()
			break
		}
	}
	return true
}

func (w *World) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

// upTo returns a random duration, more often short than long.
func (w *World) upTo(longest time.Duration) time.Duration {
	x := w.random.Float64()
	return time.Duration(x * x * float64(longest))
}

func pick[T any](w *World, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func (w *World) trace(line func() string) {
	if w.Trace != nil {
		fmt.Fprintf(w.Trace, "%9.4f %s\n", w.elapsed.Seconds(), line())
	}
}

// tickingClock makes a decider's work take time, so that its budgets run out.
type tickingClock struct{ *World }

func (c tickingClock) Now() time.Time {
	c.elapsed += c.Tick
	return c.World.Now()
}

func (c tickingClock) Since(t time.Time) time.Duration { return c.Now().Sub(t) }
