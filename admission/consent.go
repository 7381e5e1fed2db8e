package admission

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"gomodules.xyz/jsonpatch/v2"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

// The webhook sees a Link that has the annotation allow-preemption when its spec is edited, and when
// the annotation is set again after it was used.
//
// +kubebuilder:webhookconfiguration:mutating=true,name=webhook
// +kubebuilder:webhook:name=allow-preemption.wayleave.dev,path=/mutate-wayleave-dev-v1alpha1-link,mutating=true,failurePolicy=fail,sideEffects=None,timeoutSeconds=5,groups=wayleave.dev,versions=v1alpha1,resources=links,verbs=update,admissionReviewVersions=v1,serviceName=webhook,patch=`{"matchConditions":[{"name":"annotated","expression":"object.metadata.?annotations[?'wayleave.dev/allow-preemption'] == optional.of('true')"},{"name":"edited-or-annotated-again","expression":"object.spec != oldObject.spec && (!has(oldObject.metadata.deletionTimestamp) || quantity(string(object.spec.capacity)).compareTo(quantity(string(oldObject.spec.capacity))) != 0) || object.metadata.?annotations[?'wayleave.dev/allow-preemption-used'].hasValue() && oldObject.metadata.?annotations[?'wayleave.dev/allow-preemption'] != optional.of('true')"}]}`

const consentPath = "/mutate-wayleave-dev-v1alpha1-link"

// spendConsent makes the annotation allow-preemption cover one change. It marks the annotation as used in
// the very request that uses it, so that no second change can follow before a controller has noticed.
func spendConsent(_ context.Context, request admission.Request) admission.Response {
	var old, link v1alpha1.Link
	if err := errors.Join(json.Unmarshal(request.OldObject.Raw, &old), json.Unmarshal(request.Object.Raw, &link)); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	if !annotated(&link) {
		return admission.Allowed("")
	}
	if !annotated(&old) {
		delete(link.Annotations, v1alpha1.AllowPreemptionUsedAnnotation)
	}
	if convert.AllowsPreemption(&link) && !equality.Semantic.DeepEqual(old.Spec, link.Spec) {
		link.Annotations[v1alpha1.AllowPreemptionUsedAnnotation] = old.ResourceVersion
		// One that is in a manifest stays, or else the next apply would set it again.
		if !annotatedByManifest(&link) {
			delete(link.Annotations, v1alpha1.AllowPreemptionAnnotation)
		}
	}
	return admission.Patched("", jsonpatch.NewOperation("replace", "/metadata/annotations", link.Annotations))
}

// usesConsent reports whether an edit is the one change that the annotation covers.
func usesConsent(old, link *v1alpha1.Link) bool {
	return link.Annotations[v1alpha1.AllowPreemptionUsedAnnotation] == old.ResourceVersion
}

// annotated reports whether a Link has the annotation, used or not.
func annotated(link *v1alpha1.Link) bool {
	return link.Annotations[v1alpha1.AllowPreemptionAnnotation] == "true"
}

// annotatedByManifest reports whether the annotation was applied, on the client or on the server.
func annotatedByManifest(link *v1alpha1.Link) bool {
	const key = v1alpha1.AllowPreemptionAnnotation + `"`
	return strings.Contains(link.Annotations[corev1.LastAppliedConfigAnnotation], key) ||
		slices.ContainsFunc(link.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool {
			return entry.Operation == metav1.ManagedFieldsOperationApply && strings.Contains(entry.FieldsV1.String(), key)
		})
}
