package convert

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Quota returns what a ReservationQuota allows.
func Quota(object *v1alpha1.ReservationQuota) quota.Quota {
	spec, q := &object.Spec, quota.Named(object.Name)
	if spec.TotalCost != nil {
		q.TotalCost = ledger.Cost(*spec.TotalCost)
	}
	q.MaxDuration, q.MaxAdvance = timeLimit(spec.MaxDuration), timeLimit(spec.MaxAdvance)
	for i, entry := range spec.Links {
		selector, err := Selector(entry.Selector)
		if err != nil && q.Fault == "" {
			q.Fault = fmt.Sprintf("spec.links[%d].selector: %.512s", i, err)
		}
		q.Links = append(q.Links, quota.LinkLimits{Selector: selector, Bandwidth: bandwidthLimit(entry.Bandwidth), Guaranteed: bandwidthLimit(entry.Guaranteed)})
	}
	return q
}

// Quotas returns what some ReservationQuotas allow, by tenant and in order of name.
func Quotas(objects ...*v1alpha1.ReservationQuota) map[quota.Tenant][]quota.Quota {
	all := map[quota.Tenant][]quota.Quota{}
	for _, object := range objects {
		tenant := quota.Tenant(object.Namespace)
		all[tenant] = append(all[tenant], Quota(object))
	}
	for _, quotas := range all {
		slices.SortFunc(quotas, func(a, b quota.Quota) int { return cmp.Compare(a.Name, b.Name) })
	}
	return all
}

func timeLimit(limit *metav1.Duration) ledger.Seconds {
	if limit == nil {
		return quota.Unset
	}
	return ledger.Seconds(limit.Duration / time.Second)
}

func bandwidthLimit(limit *resource.Quantity) ledger.Bandwidth {
	if limit == nil {
		return quota.Unset
	}
	return Bandwidth(*limit)
}
