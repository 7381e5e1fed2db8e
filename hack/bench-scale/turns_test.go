package main

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// step does not divide a turn, so that no step ends at the instant at which a turn does.
const step = 7*time.Millisecond + time.Nanosecond

// gate holds up those who pass through it while it is shut.
type gate chan struct{}

func (g gate) open() { g <- struct{}{} }
func (g gate) shut() { <-g }
func (g gate) pass() { g <- <-g }

// stepper is a contender that calls do before each of its steps.
func stepper(steps int, do func(context.Context) error) (*contender, gate) {
	g := make(gate, 1)
	g.open()
	return &contender{pause: g.shut, resume: g.open, work: func(ctx context.Context) error {
		for range steps {
			g.pass()
			if err := do(ctx); err != nil {
				return err
			}
			time.Sleep(step)
		}
		return nil
	}}, g
}

func TestEachContenderIsChargedItsOwnTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var longBegan time.Duration
		short, shortGate := stepper(500, context.Context.Err)
		long, longGate := stepper(1000, func(context.Context) error {
			if longBegan == 0 {
				longBegan = time.Since(began)
			}
			return nil
		})
		if err := takeTurns(t.Context(), short, long); err != nil {
			t.Fatal(err)
		}
		if longBegan != turnLength {
			t.Errorf("the second began after %s, want one turn", longBegan)
		}
		// A step that is under way at a pause ends in the other's turn.
		for c, want := range map[*contender]time.Duration{short: 500 * step, long: 1000 * step} {
			if c.took > want || c.took < want*98/100 {
				t.Errorf("work of %s was timed at %s", want, c.took)
			}
		}
		if len(shortGate)+len(longGate) != 2 {
			t.Error("a contender was left paused")
		}
	})
}

func TestAContenderThatFailsEndsTheOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failure := errors.New("refused")
		steady, _ := stepper(1000, context.Context.Err)
		failing, _ := stepper(1, func(context.Context) error { return failure })
		if err := takeTurns(t.Context(), steady, failing); !errors.Is(err, failure) {
			t.Errorf("got %v, want %v", err, failure)
		}
		if steady.took > 2*turnLength {
			t.Errorf("the other went on for %s", steady.took)
		}
	})
}
