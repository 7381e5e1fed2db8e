package nodes_test

import (
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/nodes"
)

var (
	// brokenCall matches a call of the webhook whose connection broke, and not one that was refused or timed out.
	brokenCall   = regexp.MustCompile(`failed calling webhook .*(connection reset|broken pipe|closed \w+ connection|EOF)`)
	apiServerEnd = regexp.MustCompile(regexp.QuoteMeta(nodes.ControlPlaneIP) + `:\d+`)
)

// brokeOn reports whether an error may come from one of some connections. An EOF names none.
func brokeOn(connections sets.Set[string], err error) bool {
	named := apiServerEnd.FindString(err.Error())
	return brokenCall.MatchString(err.Error()) && (named == "" || connections.Has(named))
}

// underLoad runs f while ten reservations are created each second. None may fail, and each must be admitted.
func (e *env) underLoad(f func()) {
	e.T.Helper()
	e.underLoadLosing(nil, f)
}

// underLoadLosing is underLoad, but excuses as many creations as there are dead connections to the
// webhook, if their errors may come from those.
func (e *env) underLoadLosing(dead sets.Set[string], f func()) {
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
			case lost < dead.Len() && brokeOn(dead, err):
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
	e.T.Logf("%d of %d creations failed, with %d dead connections.", lost, lost+len(created), dead.Len())
}
