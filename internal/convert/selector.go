package convert

import (
	"maps"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// Selector returns what a selector picks, which is nil for every link.
func Selector(s *v1alpha1.LinkSelector) (ledger.Selector, error) {
	if s == nil {
		return nil, nil
	}
	var general metav1.LabelSelector
	// In order, so that an error is the same each time.
	for _, key := range slices.Sorted(maps.Keys(s.MatchLabels)) {
		general.MatchExpressions = append(general.MatchExpressions, metav1.LabelSelectorRequirement{
			Key: key, Operator: metav1.LabelSelectorOpIn, Values: []string{string(s.MatchLabels[key])},
		})
	}
	for _, r := range s.MatchExpressions {
		general.MatchExpressions = append(general.MatchExpressions, metav1.LabelSelectorRequirement{
			Key: r.Key, Operator: metav1.LabelSelectorOperator(r.Operator), Values: Path[string](r.Values),
		})
	}
	if _, err := metav1.LabelSelectorAsSelector(&general); err != nil {
		return nil, err
	}
	// The library's selector goes through every value, and a route search asks about thousands of links.
	for _, r := range general.MatchExpressions {
		slices.Sort(r.Values)
	}
	return func(labels ledger.Labels) bool {
		for i := range general.MatchExpressions {
			r := &general.MatchExpressions[i]
			value, matches := labels[r.Key]
			if matches && len(r.Values) > 0 {
				_, matches = slices.BinarySearch(r.Values, value)
			}
			if matches != (r.Operator == metav1.LabelSelectorOpIn || r.Operator == metav1.LabelSelectorOpExists) {
				return false
			}
		}
		return true
	}, nil
}
