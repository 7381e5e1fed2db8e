// Package convert translates between the API's objects and the ledger's terms.
package convert

import (
	"fmt"
	"strconv"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// Bandwidth returns a quantity in whole bit/s, rounded up, and from 0 to the maximum.
func Bandwidth(q resource.Quantity) ledger.Bandwidth {
	if q.CmpInt64(int64(ledger.MaxBandwidth)) > 0 {
		return ledger.MaxBandwidth
	}
	return ledger.Bandwidth(max(0, q.Value()))
}

// Quantity is the inverse of Bandwidth.
func Quantity(b ledger.Bandwidth) resource.Quantity {
	return *resource.NewQuantity(int64(b), resource.DecimalSI)
}

// OptionalBandwidth is Bandwidth for a field that may be absent, which counts as zero.
func OptionalBandwidth(q *resource.Quantity) ledger.Bandwidth {
	if q == nil {
		return 0
	}
	return Bandwidth(*q)
}

// Path converts between the two types of a list of link names.
func Path[To, From ~string](path []From) []To {
	if len(path) == 0 {
		return nil
	}
	converted := make([]To, len(path))
	for i, name := range path {
		converted[i] = To(name)
	}
	return converted
}

// Time returns an instant as the API writes it, which is nil for ledger.Forever.
func Time(at ledger.Instant) *metav1.Time {
	if at == ledger.Forever {
		return nil
	}
	return &metav1.Time{Time: at.Time()}
}

func window(start, end *metav1.Time) ledger.Window {
	w := ledger.Window{End: ledger.Forever}
	if start != nil {
		w.Start = ledger.InstantOf(start.Time)
	}
	if end != nil {
		w.End = ledger.InstantOf(end.Time)
	}
	return w
}

// LinkSpec returns what a Link describes.
func LinkSpec(link *v1alpha1.Link) ledger.LinkSpec {
	return ledger.LinkSpec{
		Name:     ledger.LinkName(link.Name),
		From:     ledger.SiteName(link.Spec.From),
		To:       ledger.SiteName(link.Spec.To),
		Capacity: Bandwidth(link.Spec.Capacity),
		Labels:   link.Labels,
		Outages:  Outages(link.Spec.Outages),
	}
}

// Outage returns the time of one outage, which may be empty.
func Outage(outage v1alpha1.Outage) ledger.Window { return window(outage.StartTime, outage.EndTime) }

// Outages returns when some outages leave a link down.
func Outages(outages []v1alpha1.Outage) ledger.Outages {
	var windows []ledger.Window
	for _, outage := range outages {
		windows = append(windows, Outage(outage))
	}
	return ledger.MergeOutages(windows)
}

// Link is the inverse of LinkSpec, for a link with no outages.
func Link(spec ledger.LinkSpec) *v1alpha1.Link {
	return &v1alpha1.Link{
		TypeMeta:   metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.LinkKind},
		ObjectMeta: metav1.ObjectMeta{Name: string(spec.Name), Labels: spec.Labels},
		Spec: v1alpha1.LinkSpec{
			From: v1alpha1.NodeName(spec.From), To: v1alpha1.NodeName(spec.To), Capacity: Quantity(spec.Capacity),
		},
	}
}

// CostCap returns the cap on costs in a namespace: its annotation, or else fallback, which
// is zero for none.
func CostCap(namespace string, annotations map[string]string, fallback ledger.Cost) (ledger.CostCap, error) {
	text, ok := annotations[v1alpha1.MaxCostAnnotation]
	if !ok {
		return ledger.CostCap{Limit: fallback, Source: "--max-cost"}, nil
	}
	source := fmt.Sprintf("the %s annotation of namespace %s", v1alpha1.MaxCostAnnotation, namespace)
	limit, err := strconv.ParseInt(text, 10, 64)
	if err != nil || limit < 1 {
		return ledger.CostCap{}, fmt.Errorf("%s is %q, but must be a whole number of at least 1", source, text)
	}
	return ledger.CostCap{Limit: ledger.Cost(limit), Source: source}, nil
}

// AllowsPreemption reports whether a Link's next change may shrink it below its grants, or delete it with them.
func AllowsPreemption(link *v1alpha1.Link) bool {
	_, used := link.Annotations[v1alpha1.AllowPreemptionUsedAnnotation]
	return link.Annotations[v1alpha1.AllowPreemptionAnnotation] == "true" && !used
}
