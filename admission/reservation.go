package admission

import (
	"context"
	"errors"
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

type reservationValidator struct {
	view        *view
	cache, live client.Reader
	maxCost     ledger.Cost
	// controller is the user name of the only one who may write a decision.
	controller string
}

func (v *reservationValidator) ValidateCreate(ctx context.Context, r *v1alpha1.PathReservation) (admission.Warnings, error) {
	if err := convert.CheckSelector(&r.Spec); err != nil {
		return nil, err
	}
	ask := convert.Ask(&r.Spec)
	warnings, err := v.validate(ctx, r, func(l *ledger.Ledger, now ledger.Instant) *ledger.Obstacle { return l.Check(ask, now) },
		func(quotas *quota.Book, now ledger.Instant) *quota.Excess {
			return quotas.CheckAsk(quota.Tenant(r.Namespace), ask.AsOf(now), now)
		})
	if err != nil {
		return warnings, err
	}
	return append(warnings, v.view.warnOfOutage(ask)...), nil
}

func (v *reservationValidator) ValidateUpdate(ctx context.Context, old, r *v1alpha1.PathReservation) (admission.Warnings, error) {
	request, err := admission.RequestFromContext(ctx)
	if err != nil {
		return nil, err
	}
	if request.SubResource == "status" {
		if request.UserInfo.Username == v.controller {
			return nil, nil
		}
		return nil, checkForeignStatus(&old.Status, &r.Status)
	}

	ask, oldAsk := convert.Ask(&r.Spec), convert.Ask(&old.Spec)
	grant, admitted := convert.Grant(&old.Status)
	switch {
	case admitted && movesOpenWindow(oldAsk, ask, grant.Window, ledger.InstantOf(v.view.clock.Now())):
		return nil, errors.New(ledger.WindowOpened(grant.Window).Message)
	case !ask.Escalates(oldAsk):
		return nil, nil
	case !admitted:
		return v.ValidateCreate(ctx, r)
	}
	return v.validate(ctx, r, func(l *ledger.Ledger, now ledger.Instant) *ledger.Obstacle {
		if !ask.Grows(oldAsk) {
			return nil
		}
		return l.CheckEdit(grant, v.view.entered(old), ask, now)
	}, func(quotas *quota.Book, now ledger.Instant) *quota.Excess { return checkEdit(quotas, old, r, now) })
}

// movesOpenWindow reports whether an edit changes the start that is asked for after the window has opened.
// Setting it back to agree with the window is no such change.
func movesOpenWindow(old, ask ledger.Ask, held ledger.Window, now ledger.Instant) bool {
	edit := ask.Edit(held, now)
	setBack := ask.Window.Start == held.Start || edit.InPlace && !old.Edit(held, now).InPlace
	return edit.Opened && ask.Window.Start != old.Window.Start && !setBack
}

func (*reservationValidator) ValidateDelete(context.Context, *v1alpha1.PathReservation) (admission.Warnings, error) {
	return nil, nil
}

func (v *reservationValidator) validate(
	ctx context.Context, r *v1alpha1.PathReservation,
	rule func(*ledger.Ledger, ledger.Instant) *ledger.Obstacle, quotaRule func(*quota.Book, ledger.Instant) *quota.Excess,
) (admission.Warnings, error) {
	warnings := binaryUnitWarning("spec.bandwidth", r.Spec.Bandwidth)
	costCap, err := v.costCap(ctx, r.Namespace)
	if err != nil {
		return warnings, err
	}
	var excess *quota.Excess
	obstacle := costCap.Check(ledger.Cost(r.Spec.Cost))
	if obstacle == nil {
		obstacle, err = v.view.check(func(l *ledger.Ledger, now ledger.Instant) *ledger.Obstacle {
			excess = nil
			obstacle := rule(l, now)
			if obstacle == nil || obstacle.Temporary() {
				if excess = quotaRule(v.view.stored.Book, now); excess != nil {
					return &ledger.Obstacle{Reason: ledger.QuotaExceeded, Message: excess.Message}
				}
			}
			return obstacle
		})
	}
	if excess != nil && obstacle != nil {
		countDenial(ctx, r.Namespace, excess)
	}
	switch {
	case obstacle == nil:
		return warnings, err
	case obstacle.Temporary():
		return append(warnings, obstacle.Message+"; the reservation will wait as Pending"), nil
	case obstacle.Reason == ledger.WindowPassed && declared(r) && r.Status.Grant == nil:
		return append(warnings, obstacle.Message+"; the reservation will hold nothing"), nil
	default:
		return warnings, errors.New(obstacle.Message)
	}
}

// declared reports whether a reservation comes from a manifest that is applied over and over.
// That outlives its window, and an error would block whatever is applied with it.
func declared(r *v1alpha1.PathReservation) bool {
	return r.Annotations[corev1.LastAppliedConfigAnnotation] != "" || r.Labels["app.kubernetes.io/managed-by"] != "" ||
		slices.ContainsFunc(r.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool {
			return entry.Operation == metav1.ManagedFieldsOperationApply
		})
}

func (v *reservationValidator) costCap(ctx context.Context, name string) (ledger.CostCap, error) {
	namespace, key := namespaceMetadata(), client.ObjectKey{Name: name}
	// A namespace made a moment ago may not be in the cache yet.
	if v.cache.Get(ctx, key, namespace) != nil {
		if err := v.live.Get(ctx, key, namespace); err != nil {
			return ledger.CostCap{}, fmt.Errorf("reading the cost cap of namespace %s: %w", name, err)
		}
	}
	return convert.CostCap(name, namespace.Annotations, v.maxCost)
}

func namespaceMetadata() *metav1.PartialObjectMetadata {
	namespace := &metav1.PartialObjectMetadata{}
	namespace.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("Namespace"))
	return namespace
}
