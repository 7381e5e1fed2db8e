package admission

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"gomodules.xyz/jsonpatch/v2"
	admissionv1 "k8s.io/api/admission/v1"
	corev1 "k8s.io/api/core/v1"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

// SetupGating adds the webhook that holds labelled pods back. Its configuration is in config/shaping.
func SetupGating(mgr ctrl.Manager) {
	mgr.GetWebhookServer().Register("/mutate--v1-pod", &admission.Webhook{Handler: admission.HandlerFunc(gatePod), LogConstructor: plainLog})
}

// gatePod patches only the gates, so that fields of a newer Kubernetes are left as they are.
func gatePod(_ context.Context, request admission.Request) admission.Response {
	var pod corev1.Pod
	if err := json.Unmarshal(request.Object.Raw, &pod); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	const path = "/spec/schedulingGates"
	gates, gate := pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: v1alpha1.ReservationGate}
	response := admission.Allowed("")
	if request.Operation != admissionv1.Create {
		// A pod that loses its label leaves the controller's sight, which could then never lift the gate.
		if convert.Gated(&pod) && !convert.Waits(&pod) {
			response.Patches = []jsonpatch.Operation{jsonpatch.NewOperation("remove", fmt.Sprint(path, "/", slices.Index(gates, gate)), nil)}
		}
		return response
	}

	if wait, set := pod.Annotations[v1alpha1.WaitAnnotation]; set && wait != "true" && wait != "false" {
		return admission.Denied(fmt.Sprintf(`the annotation %s is %.64q, but must be "true" or "false"`, v1alpha1.WaitAnnotation, wait))
	}
	if name, labelled := pod.Labels[v1alpha1.ReservationLabel]; labelled && name == "" {
		return admission.Denied("the label " + v1alpha1.ReservationLabel + " is empty, but must name a reservation in the pod's namespace")
	}
	if pod.Spec.HostNetwork {
		response = response.WithWarnings("a hostNetwork pod shares its node's address, so its traffic never counts as its reservation's")
	}
	switch {
	case !convert.Waits(&pod) || convert.Gated(&pod):
	case pod.Spec.NodeName != "":
		response = response.WithWarnings("a pod that names its node is not scheduled, so it does not wait for its reservation")
	default:
		response.Patches = []jsonpatch.Operation{jsonpatch.NewOperation("add", path, append(gates, gate))}
	}
	return response
}
