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

// SetupGating adds the webhook that holds labelled pods back. Its configuration is in config/default.
// Unless it is enabled it gates no pod, but still answers, in case that configuration has been left in place.
func SetupGating(mgr ctrl.Manager, enabled bool) {
	handler := admission.HandlerFunc(func(_ context.Context, request admission.Request) admission.Response {
		return gatePod(request, enabled)
	})
	mgr.GetWebhookServer().Register("/mutate--v1-pod", &admission.Webhook{Handler: handler, LogConstructor: plainLog})
}

// gatePod gives a pod the gate if it is to wait, and takes it away if not. It patches only the
// gates, so that fields of a newer Kubernetes are left as they are.
func gatePod(request admission.Request, enabled bool) admission.Response {
	var pod corev1.Pod
	if err := json.Unmarshal(request.Object.Raw, &pod); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	creating, response := request.Operation == admissionv1.Create, admission.Allowed("")
	if creating {
		warnings, err := checkPod(&pod)
		if err != nil {
			return admission.Denied(err.Error())
		}
		response = response.WithWarnings(warnings...)
	}

	const path = "/spec/schedulingGates"
	gates, gate := pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: v1alpha1.ReservationGate}
	switch waits := enabled && convert.Waits(&pod) && pod.Spec.NodeName == ""; {
	case waits && !convert.Gated(&pod) && creating:
		response.Patches = []jsonpatch.Operation{jsonpatch.NewOperation("add", path, append(gates, gate))}
	case !waits && convert.Gated(&pod):
		// A later webhook may have named the node, and the API server refuses such a pod if it has a gate.
		// And a pod that loses its label leaves the controller's sight, which could then never lift the gate.
		response.Patches = []jsonpatch.Operation{jsonpatch.NewOperation("remove", fmt.Sprint(path, "/", slices.Index(gates, gate)), nil)}
	}
	return response
}

func checkPod(pod *corev1.Pod) (warnings admission.Warnings, err error) {
	if wait, set := pod.Annotations[v1alpha1.WaitAnnotation]; set && wait != "true" && wait != "false" {
		return nil, fmt.Errorf(`the annotation %s is %.64q, but must be "true" or "false"`, v1alpha1.WaitAnnotation, wait)
	}
	for label, kind := range map[string]string{v1alpha1.ReservationLabel: "a reservation", v1alpha1.ClaimLabel: "a BandwidthClaim"} {
		if name, labelled := pod.Labels[label]; labelled && name == "" {
			return nil, fmt.Errorf("the label %s is empty, but must name %s in the pod's namespace", label, kind)
		}
	}
	if pod.Spec.HostNetwork {
		warnings = append(warnings, "a hostNetwork pod shares its node's address, so its traffic never counts as its reservation's")
	}
	if convert.Waits(pod) && pod.Spec.NodeName != "" {
		warnings = append(warnings, "a pod that names its node is not scheduled, so it does not wait for its reservation")
	}
	return warnings, nil
}
