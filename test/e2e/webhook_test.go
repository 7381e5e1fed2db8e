package e2e_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestWebhook(t *testing.T) {
	e := Running(t, "--max-cost=100")
	ctx := t.Context()
	e.Links("10G", "a--b", "c--d")
	holder := e.Decide(Ask("holder", "8G", 5, "a--b"), v1alpha1.ReasonFits)
	// The webhook's view trails the API server by a moment, and Link status by longer.
	awaitHolders := func(e *Env, want int32) {
		e.AwaitLink("a--b", func(s *v1alpha1.LinkStatus) bool { return s.Holders == want })
	}
	awaitHolders(e, 1)
	never := func(r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
		r.Spec.PreemptionPolicy = v1alpha1.PreemptionPolicyNever
		return r
	}

	e.Run("can never fit", func(e *Env) {
		e.Refused(e.Client.Create(ctx, Ask("r", "11G", 1, "a--b")), "link a--b", "11G", "10G")
		e.Refused(e.Client.Create(ctx, Between("r", "11G", 1, "a", "b")), "no route", "link a--b")
		e.Refused(e.Patch(holder, `{"spec":{"bandwidth":"11G"}}`), "link a--b", "10G")
	})
	e.Run("never, with no room", func(e *Env) {
		e.Refused(e.Client.Create(ctx, never(Ask("r", "3G", 1, "a--b"))), "link a--b", "1G short", "Never")
		modest := e.Decide(never(Ask("modest", "1G", 1, "a--b")), v1alpha1.ReasonFits)
		awaitHolders(e, 2)
		e.Refused(e.Patch(modest, `{"spec":{"bandwidth":"3G"}}`), "1G short")
		e.Must(e.Patch(modest, `{"spec":{"bandwidth":"2G"}}`))
		e.Delete(e.Await(modest, v1alpha1.ReasonResized))
	})
	e.Run("not a path", func(e *Env) {
		e.Refused(e.Client.Create(ctx, Ask("r", "1G", 1, "a--b", "c--d")), "a--b ends at b", "c--d starts at c")
	})
	e.Run("already over", func(e *Env) {
		over := Ask("r", "1G", 1, "a--b")
		over.Spec.EndTime = cluster.At(time.Now().Add(-time.Minute))
		e.Refused(e.Client.Create(ctx, over), "already passed")
	})
	e.Run("cost cap", func(e *Env) {
		e.Refused(e.Client.Create(ctx, Ask("r", "1G", 101, "c--d")), "101", "100", "--max-cost")
		e.Refused(e.Patch(holder, `{"spec":{"cost":101}}`), "101")

		e.Do("create namespace rich")
		setCap := func(limit, denial string) {
			e.Do("annotate --overwrite namespace rich wayleave.dev/max-cost=" + limit)
			e.Eventually(func() error {
				err := e.Client.Create(ctx, cluster.Reservation("rich", "probe", "1G", 501, "c--d"), client.DryRunAll)
				if err == nil || !strings.Contains(err.Error(), denial) {
					return errors.Join(errors.New("want a denial that says "+denial), err)
				}
				return nil
			})
		}
		setCap("500", "limit of 500")
		rich := e.Decide(cluster.Reservation("rich", "r", "2G", 500, "c--d"), v1alpha1.ReasonFits)
		setCap("10", "limit of 10 ")
		e.Refused(e.Patch(rich, `{"spec":{"bandwidth":"3G"}}`), "namespace rich")
		e.Must(e.Patch(rich, `{"metadata":{"labels":{"a":"b"}},"spec":{"bandwidth":"1G"}}`))
		setCap("lots", `"lots", but must be a whole number`)
		e.Delete(rich)
	})
	e.Run("status", func(e *Env) {
		const patch = "patch pres holder --subresource=status "
		e.Refused(e.Try(patch+`--type=merge -p {"status":{"grant":{"bandwidth":"1k"}}}`), "only the controller")
		e.Refused(e.Try(patch+`--type=merge -p {"status":{"phase":"Expired","grant":null}}`), "only the controller")
		e.Do(patch + `--type=json -p [{"op":"add","path":"/status/conditions/-","value":` +
			`{"type":"Programmed","status":"True","reason":"Done","message":"","lastTransitionTime":"2030-01-01T00:00:00Z"}}]`)
		e.Must(e.Patch(holder, `{"spec":{"cost":6}}`))
		e.Condition(e.Await(holder, v1alpha1.ReasonResized), "Programmed", "True")
	})
	e.Run("warnings", func(e *Env) {
		output, err := apply(e, "PathReservation", "early", "path: [late], bandwidth: 1Gi")
		e.Must(err)
		e.Says(output, "did you mean 1G?", "link late does not exist")
		early := e.Await(Ask("early", "1", 1), v1alpha1.ReasonLinkNotFound)
		e.Condition(early, v1alpha1.ConditionReady, "False")
		output, err = apply(e, "Link", "late", "capacity: 10Gi")
		e.Must(err)
		e.Says(output, "did you mean 10G?")
		e.Await(early, v1alpha1.ReasonFits)
	})
	e.Run("links with grants", func(e *Env) {
		link := cluster.Link("a--b", "10G")
		e.Refused(e.Patch(link, `{"spec":{"capacity":"7G"}}`), "link a--b", "8G", "7G", v1alpha1.AllowPreemptionAnnotation)
		e.Refused(e.Client.Delete(ctx, link), "link a--b", "8G")
		e.Must(e.Patch(link, `{"spec":{"capacity":"8G"}}`))
		e.Delete(holder)
		e.Delete(link)
	})
}
