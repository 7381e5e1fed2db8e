package e2e_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestWebhook(t *testing.T) {
	t.Parallel()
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
			e.EventuallyRefused(func() error {
				return e.Client.Create(ctx, cluster.Reservation("rich", "probe", "1G", 501, "c--d"), client.DryRunAll)
			}, denial)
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
		for _, status := range []string{
			`{"observedGeneration":7}`, `{"fence":"1"}`, `{"reason":"Resized"}`, `{"message":"mine"}`, `{"conditions":null}`,
			`{"preemptedBy":{"namespace":"default","name":"r","uid":"u","generation":2,"cost":1}}`,
			`{"bottleneck":{"link":"a--b","shortfall":"1G","time":"2030-01-01T00:00:00Z"}}`,
		} {
			e.Refused(e.Try(patch+`--type=merge -p {"status":`+status+`}`), "only the controller")
		}
		for _, own := range []string{"Admitted", "Active", "Ready", "Stalled", "Resized", "Enforced"} {
			forged := e.Await(holder, v1alpha1.ReasonFits).DeepCopy()
			meta.SetStatusCondition(&forged.Status.Conditions, metav1.Condition{Type: own, Status: metav1.ConditionFalse, Reason: "Forged"})
			e.Refused(e.Client.Status().Update(ctx, forged), "only the controller may change the condition "+own)
		}
		reordered := holder.DeepCopy()
		slices.Reverse(reordered.Status.Conditions)
		e.Must(e.Client.Status().Update(ctx, reordered))
		e.Do(patch + `--type=json -p [{"op":"add","path":"/status/conditions/-","value":` +
			`{"type":"Programmed","status":"True","reason":"Done","message":"","lastTransitionTime":"2030-01-01T00:00:00Z"}}]`)
		e.Must(e.Patch(holder, `{"spec":{"cost":6}}`))
		e.Condition(e.Await(holder, v1alpha1.ReasonResized), "Programmed", "True")
	})
	e.Run("conditions are applied one by one, and owned whole", func(e *Env) {
		e.Links("10G", "applied")
		r := e.Decide(Ask("applied", "1G", 1, "applied"), v1alpha1.ReasonFits)
		const manifest = `{"apiVersion":"wayleave.dev/v1alpha1","kind":"PathReservation","metadata":{"name":"applied"},"status":{"conditions":[
			{"type":%q,"status":%q,"reason":"Done","message":"","lastTransitionTime":"2030-01-01T00:00:00Z"}]}}`
		for _, status := range []string{"False", "True"} {
			for _, manager := range []string{"Routed", "Billed"} {
				_, err := e.Kubectl(ctx, fmt.Sprintf(manifest, manager, status), "apply", "--server-side", "--subresource=status", "--field-manager="+manager, "-f", "-")
				e.Must(err)
			}
		}
		e.Must(e.Patch(r, `{"spec":{"cost":2}}`))
		r = e.Await(r, v1alpha1.ReasonResized)
		for _, condition := range []string{"Routed", "Billed", v1alpha1.ConditionReady} {
			e.Condition(r, condition, "True")
		}
		for _, entry := range r.ManagedFields {
			if fields := entry.FieldsV1.String(); strings.Contains(fields, "lastTransitionTime") {
				e.T.Errorf("%s owns the fields of a condition one by one: %s", entry.Manager, fields)
			}
		}
	})
	e.Run("a pending deletion is no way round", func(e *Env) {
		const finalizer = `{"metadata":{"finalizers":["example.com/teardown"]}}`
		e.Links("10G", "doomed")
		link := cluster.Link("doomed", "10G")
		e.Must(e.Patch(link, finalizer))
		e.Delete(link)
		r := Ask("leaving", "2G", 100, "doomed")
		r.Spec.EndTime = cluster.At(time.Now().Add(time.Hour))
		e.Must(e.Patch(e.Decide(r, v1alpha1.ReasonFits), finalizer))
		e.Delete(r)
		e.AwaitLink("doomed", func(s *v1alpha1.LinkStatus) bool { return s.Holders == 1 })

		e.Refused(e.Patch(r, `{"spec":{"cost":1000000000}}`), "limit of 100")
		e.Refused(e.Patch(r, `{"metadata":{"finalizers":["example.com/teardown"]},"spec":{"bandwidth":"11G"}}`), "can never fit")
		e.Refused(e.Patch(link, `{"spec":{"capacity":"1G"}}`), v1alpha1.AllowPreemptionAnnotation)
		e.Do("annotate namespace default wayleave.dev/max-cost=10")
		e.EventuallyRefused(func() error {
			return e.Try(`patch pres leaving --dry-run=server --type=merge -p {"spec":{"endTime":null}}`)
		}, "limit of 10 ")
		e.Do("annotate namespace default wayleave.dev/max-cost-")
	})
	e.Run("what is given up during a deletion is free", func(e *Env) {
		e.Links("10G", "winding-down")
		r := e.Decide(Ask("winding-down", "8G", 5, "winding-down"), v1alpha1.ReasonFits)
		e.Must(e.Patch(r, `{"metadata":{"finalizers":["example.com/teardown"]}}`))
		e.Delete(r)
		// It gets nothing more, in time or in cost.
		e.Must(e.Patch(r, `{"spec":{"bandwidth":"2G","cost":50,"endTime":"2100-01-01T00:00:00Z"}}`))
		e.AwaitLink("winding-down", func(s *v1alpha1.LinkStatus) bool { return s.Reserved.String() == "2G" })
		e.Must(e.Patch(r, `{"spec":{"bandwidth":"1G","endTime":null}}`))
		e.AwaitLink("winding-down", func(s *v1alpha1.LinkStatus) bool { return s.Reserved.String() == "1G" })
		e.Decide(never(Ask("successor", "9G", 1, "winding-down")), v1alpha1.ReasonFits)
		if grant := e.Await(r, v1alpha1.ReasonFits).Status.Grant; grant.Cost != 5 || grant.EndTime == nil {
			e.T.Errorf("it has gained: %+v", grant)
		}
		e.Must(e.Patch(r, `{"spec":{"endTime":"2020-01-01T00:00:00Z"}}`))
		e.Await(r, v1alpha1.ReasonEnded)
	})
	e.Run("allow-preemption covers one change", testConsent)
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

func testConsent(e *Env) {
	const annotation = v1alpha1.AllowPreemptionAnnotation
	// fill gives a new link five holders of 2G, so that each shrink by 2G preempts one.
	fill := func(link string) {
		for i := range 5 {
			e.Decide(Ask(fmt.Sprint(link, i), "2G", 1, v1alpha1.LinkName(link)), v1alpha1.ReasonFits)
		}
		e.AwaitLink(link, func(s *v1alpha1.LinkStatus) bool { return s.Holders == 5 })
	}

	e.Links("10G", "by-hand")
	fill("by-hand")
	link := cluster.Link("by-hand", "0")
	shrink := func(capacity string) error { return e.Patch(link, `{"spec":{"capacity":"`+capacity+`"}}`) }
	for _, capacity := range []string{"8G", "6G"} {
		e.Do("annotate link by-hand " + annotation + "=true")
		e.Must(e.Client.Patch(e.T.Context(), link, client.RawPatch(types.MergePatchType, []byte(`{"spec":{"capacity":0}}`)), client.DryRunAll))
		e.Must(shrink(capacity))
		e.Refused(shrink("1G"), "annotate it with "+annotation)
		e.Refused(e.Client.Delete(e.T.Context(), link), "annotate it with "+annotation)
	}
	// A change that needed no consent uses it up too, so that it does not lie in wait.
	e.Do("annotate link by-hand " + annotation + "=true")
	e.Must(shrink("7G"))
	e.Refused(shrink("1G"), annotation)
	e.Do("annotate link by-hand " + annotation + "=true")
	e.Delete(link)

	// An annotation that is left in a manifest is not set again by each apply.
	for name, flag := range map[string]string{"client-side": "--server-side=false", "server-side": "--server-side"} {
		apply := func(annotations, capacity string) error {
			const manifest = "---\n{apiVersion: wayleave.dev/v1alpha1, kind: Link, metadata: {name: %s, annotations: {%s}}, spec: {capacity: %s}}"
			_, err := e.Kubectl(e.T.Context(), fmt.Sprintf(manifest, name, annotations, capacity), "apply", flag, "-f", "-")
			return err
		}
		const allowed = annotation + `: "true"`
		e.Must(apply("", "10G"))
		fill(name)
		for _, capacity := range []string{"8G", "6G"} {
			e.Must(apply(allowed, capacity))
			e.Must(apply(allowed, capacity))
			e.Refused(apply(allowed, "1G"), "has covered one change already")
			e.Refused(e.Try("delete link "+name), "has covered one change already")
			e.Must(apply("", capacity))
		}
	}
}
