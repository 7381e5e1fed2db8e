package admission

import (
	"context"
	"fmt"

	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// linkValidator keeps an administrator from taking granted capacity away by accident.
type linkValidator struct{ view *view }

func (linkValidator) ValidateCreate(_ context.Context, link *v1alpha1.Link) (admission.Warnings, error) {
	return binaryUnitWarning("spec.capacity", link.Spec.Capacity), nil
}

func (v linkValidator) ValidateUpdate(ctx context.Context, old, link *v1alpha1.Link) (admission.Warnings, error) {
	warnings := binaryUnitWarning("spec.capacity", link.Spec.Capacity)
	if capacity := convert.Bandwidth(link.Spec.Capacity); capacity < convert.Bandwidth(old.Spec.Capacity) && !usesConsent(old, link) {
		if err := v.checkShrink(link, capacity, "shrink it to "+capacity.String()); err != nil {
			return warnings, err
		}
	}
	return append(warnings, v.view.warnOfImpact(ctx, old, link)...), nil
}

func (v linkValidator) ValidateDelete(_ context.Context, link *v1alpha1.Link) (admission.Warnings, error) {
	if convert.AllowsPreemption(link) {
		return nil, nil
	}
	return nil, v.checkShrink(link, 0, "delete it")
}

func (v linkValidator) checkShrink(link *v1alpha1.Link, capacity ledger.Bandwidth, action string) error {
	obstacle, err := v.view.check(func(l *ledger.Ledger, now ledger.Instant) *ledger.Obstacle {
		return l.CheckShrink(ledger.LinkName(link.Name), capacity, now)
	})
	if obstacle == nil {
		return err
	}
	remedy := "annotate it with " + v1alpha1.AllowPreemptionAnnotation + "=true"
	if annotated(link) {
		remedy = "remove its annotation " + v1alpha1.AllowPreemptionAnnotation + ", which has covered one change already, and set it again"
	}
	return fmt.Errorf("%s; to %s anyway, and have reservations moved or rejected, %s", obstacle.Message, action, remedy)
}
