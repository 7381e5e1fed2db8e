package e2e_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
)

func awaitActive(e *Env, name string, reason v1alpha1.Reason) {
	e.T.Helper()
	r := Ask(name, "1", 1)
	e.Eventually(func() error {
		e.Must(e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(r), r))
		if active := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionActive); active == nil || active.Reason != string(reason) {
			return fmt.Errorf("%s has %+v, want the reason %s", name, active, reason)
		}
		return nil
	})
}

func TestBooking(t *testing.T) {
	t.Parallel()
	e := InProcess(t)

	e.Run("bad input", func(e *Env) {
		e.Links("10G", "l")
		const days, positive = "a day is 24h", "must be positive"
		for duration, want := range map[string]string{
			"1d": days, `"90"`: days, `""`: days, "1ms": days, "1m1h": days, `"1h "`: days, "9999999h": days, "999999h9999999m": positive,
			"0s": positive, "-1h": positive, "0.5s": positive, "87601h": positive, "90": "",
		} {
			_, err := apply(e, "PathReservation", "bad", "path: [l], bandwidth: 1G, duration: "+duration)
			e.Refused(err, "spec.duration", want)
		}
		for spec, want := range map[string][]string{
			`path: [l], duration: 2h, startTime: "2040-01-01T00:00:00Z", endTime: "2040-01-01T01:00:00Z"`: {"spec.duration", "widen that range"},
			`path: [l], duration: 87600h, startTime: "9998-01-01T00:00:00Z"`:                              {"spec.duration", "year 9999"},
			`path: [l], linkSelector: {matchLabels: {a: b}}`:                                              {"spec.linkSelector", "remove it, or path"},
			`from: a, to: b, linkSelector: {matchLabels: {"not a key": b}}`:                               {"spec.linkSelector", "not a key"},
			`from: a, to: b, linkSelector: {matchExpressions: [{key: a, operator: In}]}`:                  {"need values"},
		} {
			_, err := apply(e, "PathReservation", "bad", "bandwidth: 1G, "+spec)
			e.Refused(err, want...)
		}
		e.Refused(e.Try("wayleave reserve bad --path l --bandwidth 1G --for 1d"), days)
		e.Refused(e.Try("wayleave reserve bad --path l --bandwidth 1G --for 2h --by +1h"), "does not fit")
		for outages, want := range map[string]string{
			`{startTime: "2040-01-01T01:00:00Z", endTime: "2040-01-01T00:00:00Z"}`: "spec.outages[0].endTime",
			`{startTime: "2040-01-01t00:00:00z"}`:                                  "spec.outages[0].startTime",
			`{reason: "\e[2J"}`:                                                    "spec.outages[0].reason",
			strings.Repeat("{}, ", 33):                                             "32",
		} {
			_, err := apply(e, "Link", "bad", "capacity: 1G, outages: ["+outages+"]")
			e.Refused(err, want)
		}
	})

	e.Run("a slot", func(e *Env) {
		slot := func(name string) string {
			return e.Do("get pres " + name + " -o jsonpath={.status.grant.startTime},{.status.grant.endTime}")
		}
		e.Do("wayleave reserve evening --path l --bandwidth 8G --start 2040-01-01T00:00:00Z --for 2h")
		e.Do("wayleave reserve backup --path l --bandwidth 8G --cost 100 --start 2040-01-01T00:00:00Z --for 90m --by 2040-01-01T06:00:00Z")
		e.Says(slot("backup"), "2040-01-01T02:00:00Z,2040-01-01T03:30:00Z")

		e.Says(e.Do("wayleave reserve call --path l --bandwidth 8G --start 2040-01-01T02:00:00Z --for 1h"), "moving default/backup")
		e.Says(slot("backup"), "2040-01-01T03:00:00Z,2040-01-01T04:30:00Z")
		e.Eventually(func() error {
			if events := e.Do("get events --field-selector reason=Rescheduled"); !strings.Contains(events, "pathreservation/backup") {
				return fmt.Errorf("got %s", events)
			}
			return nil
		})
	})

	e.Run("a new start", func(e *Env) {
		call := Ask("call", "1", 1)
		e.Must(e.Patch(call, `{"spec":{"startTime":"2040-01-01T00:30:00Z","endTime":"2040-01-01T01:30:00Z"}}`))
		if e.Await(call, v1alpha1.ReasonRescheduleRefused); call.Status.Grant.StartTime.UTC().Hour() != 2 {
			e.T.Errorf("it holds %+v", call.Status.Grant)
		}
		e.Condition(call, v1alpha1.ConditionReady, metav1.ConditionFalse)
		e.Must(e.Patch(call, `{"spec":{"startTime":null,"endTime":null,"duration":"1.5h"}}`))
		if e.Await(call, v1alpha1.ReasonResized); call.Status.Grant.EndTime.Sub(call.Status.Grant.StartTime.Time) != 90*time.Minute {
			e.T.Errorf("it holds %+v", call.Status.Grant)
		}
		awaitActive(e, "call", v1alpha1.ReasonWindowOpen)
		e.Refused(e.Patch(call, `{"spec":{"startTime":"2040-02-01T00:00:00Z"}}`), "only until the window opens")
	})

	e.Run("both ways, on chosen links", func(e *Env) {
		e.Links("10G", "a--b", "b--a", "a--c", "c--a", "c--b")
		e.Do("label link b--a medium=satellite")
		e.Refused(e.Try("wayleave reserve circuit --from a --to b --bandwidth 2G --bidirectional --link-selector medium!=satellite --timeout 1s"), "has no reverse")
		e.Links("10G", "b--c")
		circuit := e.Await(Ask("circuit", "1", 1), v1alpha1.ReasonFits)
		if g := circuit.Status.Grant; !slices.Equal(g.Path, []v1alpha1.LinkName{"a--c", "c--b"}) || !slices.Equal(g.ReturnPath, []v1alpha1.LinkName{"b--c", "c--a"}) {
			e.T.Errorf("it holds %+v", g)
		}
		e.AwaitLink("c--a", func(s *v1alpha1.LinkStatus) bool { return s.Reserved.String() == "2G" })
		e.Says(e.Do("wayleave top c--a"), "circuit")
		e.Refused(e.Patch(circuit, `{"spec":{"linkSelector":{"matchLabels":{"a":"b"}}}}`), "cannot be edited")
		circuit.Labels = map[string]string{"a": "b"}
		e.Must(e.Client.Update(e.T.Context(), circuit))
	})

	e.Run("an outage", func(e *Env) {
		routed := e.Decide(Between("routed", "3G", 1, "a", "b"), v1alpha1.ReasonFits)
		e.Decide(Ask("fixed", "3G", 1, "a--b"), v1alpha1.ReasonFits)
		e.Do("wayleave reserve next-year --path a--b --bandwidth 1G --start 2040-01-01T00:00:00Z --for 1h")

		const forecast = "will move 1 reservation(s) and suspend 1"
		e.Eventually(func() error { // the webhook's view trails
			if dry := e.Do("wayleave outage a--b --for 1h --dry-run"); !strings.Contains(dry, forecast) {
				return fmt.Errorf("got %s", dry)
			}
			return nil
		})
		e.Says(e.Do("wayleave outage a--b --for 1h --dry-run"), "default/routed", "moved to a--c, c--b", "default/fixed", "suspended")
		e.Refused(e.Try("wayleave outage a--b zz --for 1h"), "not found")
		e.Refused(e.Try("wayleave outage a--b --end"), "has no outage")

		e.Says(e.Do("wayleave outage a--b --for 1h --reason digger"), forecast)
		e.Await(routed, v1alpha1.ReasonRerouted)
		awaitActive(e, "fixed", v1alpha1.ReasonLinkOutage)
		awaitActive(e, "next-year", v1alpha1.ReasonScheduled)
		e.AwaitLink("a--b", func(s *v1alpha1.LinkStatus) bool { return s.Available.IsZero() })
		e.Says(e.Do("wayleave calendar a--b"), "××", "digger", "7G")
		e.Says(e.Do("wayleave explain fixed"), "suspended while link a--b has an outage until")
		e.EventuallyRefused(func() error { return e.Try("wayleave reserve buried --path a--b --bandwidth 1G --for 10m --dry-run") }, "takes all of its window")
		e.Says(e.Do("wayleave reserve across --path a--b --bandwidth 1G --for 2h"), "Warning", "will be suspended")

		e.Do("wayleave outage a--b --end")
		awaitActive(e, "fixed", v1alpha1.ReasonWindowOpen)
	})

	e.Run("an outage that ends by itself", func(e *Env) {
		e.Do("wayleave outage a--b --start +1s --for 3s")
		awaitActive(e, "fixed", v1alpha1.ReasonLinkOutage)
		e.AwaitLink("a--b", func(s *v1alpha1.LinkStatus) bool { return s.Available.IsZero() })
		awaitActive(e, "fixed", v1alpha1.ReasonWindowOpen)
		e.AwaitLink("a--b", func(s *v1alpha1.LinkStatus) bool { return s.Available.String() == "6G" })
	})
}
