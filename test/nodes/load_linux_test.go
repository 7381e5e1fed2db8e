package nodes_test

import (
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
)

// deadConnection matches a call of the webhook over a connection whose other end is gone, and
// not one that was refused or timed out.
var deadConnection = regexp.MustCompile(`failed calling webhook .*(connection reset|broken pipe|closed \w+ connection|EOF)`)

// underLoad runs f while ten reservations are created each second. None may fail, and each must be admitted.
func (e *env) underLoad(f func()) {
	e.T.Helper()
	e.underLoadLosing(0, f)
}

// underLoadLosing is underLoad, but lets one creation fail on each of some dead connections to the webhook.
func (e *env) underLoadLosing(connections int, f func()) {
	e.T.Helper()
	if e.made == 0 {
		e.Links("1P", "load")
	}
	var (
		running  sync.WaitGroup
		created  []string
		failures []error
		lost     int
	)
	ctx, done := e.T.Context(), make(chan struct{})
	running.Go(func() {
		pace := time.NewTicker(100 * time.Millisecond)
		defer pace.Stop()
		for {
			e.made++
			name := fmt.Sprint("load-", e.made)
			switch err := e.Client.Create(ctx, Ask(name, "1M", 1, "load")); {
			case err == nil:
				created = append(created, name)
			case lost < connections && deadConnection.MatchString(err.Error()):
				lost++
			default:
				failures = append(failures, fmt.Errorf("at %s: %w", time.Now().Format(time.StampMilli), err))
			}
			select {
			case <-done:
				return
			case <-pace.C:
			}
		}
	})
	func() {
		defer running.Wait()
		defer close(done)
		f()
	}()
	e.Must(errors.Join(failures...))
	all := e.Settle()
	for _, name := range created {
		if r := all[name]; r.Status.Reason != v1alpha1.ReasonFits {
			e.T.Errorf("%s has the status %+v", r.Name, r.Status)
		}
	}
	e.T.Logf("%d of %d creations failed, with %d dead connections.", lost, lost+len(created), connections)
}
