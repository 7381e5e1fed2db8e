package main

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// turnLength is short beside the drift in a machine's speed, and long beside one write.
// It is also shorter than any wait after which the controller would take a write for slow.
const turnLength = time.Second / 2

// contender is a task that gets on only between a call of resume and the next of pause.
type contender struct {
	work          func(context.Context) error
	pause, resume func()

	done chan struct{}
	took time.Duration // the sum of its turns
}

// takeTurns lets one contender run at a time, until all have finished. It leaves none paused.
func takeTurns(ctx context.Context, contenders ...*contender) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, c := range contenders {
		c.pause()
		defer c.resume()
		c.done = make(chan struct{})
		group.Go(func() error {
			defer close(c.done)
			return c.work(ctx)
		})
	}
	for left := slices.Clone(contenders); len(left) > 0; {
		left = slices.DeleteFunc(left, (*contender).turn)
	}
	return group.Wait()
}

func (c *contender) turn() (finished bool) {
	began := time.Now()
	c.resume()
	select {
	case <-c.done:
		finished = true
	case <-time.After(turnLength):
	}
	c.pause()
	c.took += time.Since(began)
	return finished
}
