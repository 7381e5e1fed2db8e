package wayleavetest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const probeName = "wayleavetest-probe"

// awaitReady tries each part of the installation, because the API server starts to use a policy or
// a webhook only some time after storing it. It needs one Link, which it deletes again.
func (e *Environment) awaitReady(ctx context.Context) error {
	link := &v1alpha1.Link{ObjectMeta: metav1.ObjectMeta{Name: probeName}, Spec: v1alpha1.LinkSpec{Capacity: resource.MustParse("1G")}}
	if err := e.Client.Create(ctx, link); err != nil {
		return fmt.Errorf("creating a Link: %w", err)
	}
	for _, probe := range []struct {
		part  string
		check func(context.Context) error
	}{
		{"the leader", e.probeLeader},
		{"the admission policy", e.probePolicy},
		{"the validating webhook", e.probeValidation},
		{"the mutating webhook", e.probeMutation},
	} {
		var last error
		if err := wait.PollUntilContextCancel(ctx, 50*time.Millisecond, true, func(ctx context.Context) (bool, error) {
			last = probe.check(ctx)
			return last == nil, nil
		}); err != nil {
			return fmt.Errorf("waiting for %s: %w", probe.part, errors.Join(last, err))
		}
	}
	return e.Client.Delete(ctx, link)
}

// probeLeader looks for the Link's status, whose figures come from the decision loop.
func (e *Environment) probeLeader(ctx context.Context) error {
	var link v1alpha1.Link
	if err := e.Client.Get(ctx, client.ObjectKey{Name: probeName}, &link); err != nil {
		return err
	}
	if link.Status.ObservedGeneration == 0 {
		return errors.New("a Link has no status")
	}
	return nil
}

func (e *Environment) probePolicy(ctx context.Context) error {
	r := probeReservation()
	r.Annotations = map[string]string{"padding": strings.Repeat("x", 64<<10)}
	return wantRefusal(e.Client.Create(ctx, r, client.DryRunAll), "ValidatingAdmissionPolicy")
}

// probeValidation needs a refusal that the webhook gives only once its informers have synced.
func (e *Environment) probeValidation(ctx context.Context) error {
	r := probeReservation()
	r.Spec.EndTime = new(metav1.Unix(1, 0))
	return wantRefusal(e.Client.Create(ctx, r, client.DryRunAll), "already passed")
}

func (e *Environment) probeMutation(ctx context.Context) error {
	link := &v1alpha1.Link{ObjectMeta: metav1.ObjectMeta{Name: probeName}}
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:"true"}},"spec":{"capacity":"2G"}}`, v1alpha1.AllowPreemptionAnnotation)
	if err := e.Client.Patch(ctx, link, client.RawPatch(types.MergePatchType, patch), client.DryRunAll); err != nil {
		return err
	}
	if !metav1.HasAnnotation(link.ObjectMeta, v1alpha1.AllowPreemptionUsedAnnotation) {
		return errors.New("a forced change of a Link was not marked")
	}
	return nil
}

func probeReservation() *v1alpha1.PathReservation {
	return &v1alpha1.PathReservation{
		ObjectMeta: metav1.ObjectMeta{Namespace: metav1.NamespaceDefault, Name: probeName},
		Spec:       v1alpha1.PathReservationSpec{Path: []v1alpha1.LinkName{probeName}, Bandwidth: resource.MustParse("1M")},
	}
}

func wantRefusal(err error, text string) error {
	switch {
	case err == nil:
		return errors.New("an invalid reservation was accepted")
	case strings.Contains(err.Error(), text):
		return nil
	default:
		return err
	}
}
