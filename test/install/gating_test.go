package install_test

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http/httptest"
	"time"

	"gomodules.xyz/jsonpatch/v2"
	admissionregistrationv1 "k8s.io/api/admissionregistration/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func testNodeNamedLater(e *Env) {
	server := httptest.NewTLSServer(&admission.Webhook{Handler: admission.HandlerFunc(func(context.Context, admission.Request) admission.Response {
		return admission.Patched("", jsonpatch.NewOperation("add", "/spec/nodeName", "chosen"))
	})})
	defer server.Close()
	placer := &admissionregistrationv1.MutatingWebhookConfiguration{
		ObjectMeta: metav1.ObjectMeta{Name: "zz-placer"}, // webhooks are called in order of name
		Webhooks: []admissionregistrationv1.MutatingWebhook{{
			Name: "placer.example.com", AdmissionReviewVersions: []string{"v1"}, SideEffects: new(admissionregistrationv1.SideEffectClassNone),
			ClientConfig: admissionregistrationv1.WebhookClientConfig{
				URL: &server.URL, CABundle: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
			},
			ObjectSelector: &metav1.LabelSelector{MatchLabels: map[string]string{v1alpha1.ReservationLabel: "placed-later"}},
			Rules: []admissionregistrationv1.RuleWithOperations{{
				Operations: []admissionregistrationv1.OperationType{admissionregistrationv1.Create},
				Rule:       admissionregistrationv1.Rule{APIGroups: []string{""}, APIVersions: []string{"v1"}, Resources: []string{"pods"}},
			}},
		}},
	}
	e.Create(placer)
	defer e.Delete(placer)
	e.Eventually(func() error {
		pod := cluster.LabelledPod("default", "placed-later", "placed-later")
		if e.Must(e.Client.Create(e.T.Context(), pod, client.DryRunAll)); pod.Spec.NodeName == "" || len(pod.Spec.SchedulingGates) > 0 {
			return fmt.Errorf("it has the node %q and the gates %v", pod.Spec.NodeName, pod.Spec.SchedulingGates)
		}
		return nil
	})
}

// frozenStatuses refuses every write of a reservation's status, so that a stale one stays for as long as the test needs.
const frozenStatuses = `---
{apiVersion: admissionregistration.k8s.io/v1, kind: ValidatingAdmissionPolicy, metadata: {name: frozen}, spec: {
  matchConstraints: {resourceRules: [{apiGroups: [wayleave.dev], apiVersions: ["*"], resources: [pathreservations/status], operations: [UPDATE]}]},
  validations: [{expression: "!object.metadata.name.startsWith('stale-')", message: frozen}]}}
---
{apiVersion: admissionregistration.k8s.io/v1, kind: ValidatingAdmissionPolicyBinding, metadata: {name: frozen}, spec: {policyName: frozen, validationActions: [Deny]}}`

// testStaleStatuses ends grants while no replica leads, so that a new leader finds them stored as Active.
func testStaleStatuses(e *Env) {
	const forced = `"metadata":{"annotations":{"` + v1alpha1.AllowPreemptionAnnotation + `":"true"}}`
	// Each has a link and a reservation of its name.
	cases := map[string]struct {
		end  func(*v1alpha1.Link, *v1alpha1.PathReservation)
		want string
	}{
		"stale-ended": {func(_ *v1alpha1.Link, r *v1alpha1.PathReservation) {
			// The end is brought forward in the grant too, since a real one could pass before the leader is stopped.
			endTime := r.Status.Grant.StartTime.Add(time.Second)
			end := fmt.Sprintf("%q", endTime.UTC().Format(time.RFC3339))
			e.Must(e.Patch(r, `{"spec":{"endTime":`+end+`}}`))
			status := fmt.Appendf(nil, `{"status":{"observedGeneration":%d,"grant":{"endTime":%s}}}`, r.Generation, end)
			e.Must(asController(e).Status().Patch(e.T.Context(), r, client.RawPatch(types.MergePatchType, status)))
			e.Eventually(func() error {
				if time.Now().Before(endTime) {
					return errors.New("the window is still open")
				}
				return nil
			})
		}, "has expired"},
		"stale-given-up": {func(_ *v1alpha1.Link, r *v1alpha1.PathReservation) {
			e.Must(e.Patch(r, `{"spec":{"endTime":"2020-01-01T00:00:00Z"}}`))
		}, "has expired"},
		"stale-outage": {func(link *v1alpha1.Link, _ *v1alpha1.PathReservation) {
			e.Must(e.Patch(link, `{"spec":{"outages":[{}]}}`))
		}, "is suspended"},
		"stale-shrunk": {func(link *v1alpha1.Link, _ *v1alpha1.PathReservation) {
			e.Must(e.Patch(link, `{`+forced+`,"spec":{"capacity":"1M"}}`))
		}, "CapacityReduced"},
		"stale-removed": {func(link *v1alpha1.Link, _ *v1alpha1.PathReservation) {
			e.Must(e.Patch(link, `{`+forced+`}`))
			e.Delete(link)
		}, "LinkRemoved"},
	}
	reservations := map[string]*v1alpha1.PathReservation{}
	for name := range cases {
		e.Create(cluster.Link(name, "10G"))
		reservations[name] = e.Decide(Ask(name, "1G", 1, v1alpha1.LinkName(name)), v1alpha1.ReasonFits)
	}
	e.Decide(Ask("sound", "1G", 1, "l"), v1alpha1.ReasonFits)

	e.Pods()[0].Kill()
	release, err := e.HoldLease(e.T.Context())
	e.Must(err)
	e.StartStandby(cluster.PodOptions{})
	e.Must(e.WaitForWebhook(e.T.Context()))
	pods := map[string]*corev1.Pod{}
	for name, tc := range cases {
		tc.end(cluster.Link(name, "0"), reservations[name])
		pods[name] = cluster.LabelledPod("default", name, name)
		e.Create(pods[name])
	}
	_, err = e.Kubectl(e.T.Context(), frozenStatuses, "apply", "-f", "-")
	e.Must(err)
	e.EventuallyRefused(func() error {
		return e.Client.Status().Update(e.T.Context(), reservations["stale-outage"], client.DryRunAll)
	}, "frozen")

	e.Must(release())
	for _, name := range []string{"sound-before", "sound-after"} {
		sound := cluster.LabelledPod("default", name, "sound")
		e.Create(sound)
		awaitGates(e, sound, "")
	}
	e.Do("delete validatingadmissionpolicybinding frozen")
	for name, tc := range cases {
		e.Run(name, func(e *Env) {
			if gates := e.Do("get pod " + name + " -o jsonpath={.spec.schedulingGates}"); gates == "" {
				e.T.Fatal("the gate was lifted")
			}
			e.AwaitPodEvent(pods[name], waiting, tc.want)
			awaitGates(e, pods[name], v1alpha1.ReservationGate)
		})
	}
}
