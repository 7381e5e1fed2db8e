package convert_test

import (
	"encoding/json"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"pgregory.net/rapid"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
)

func TestASelectorPicksAsKubernetesDoes(t *testing.T) {
	keys, values := rapid.SampledFrom([]string{"a", "b", "c"}), rapid.SampledFrom([]string{"", "z", "y", "x"})
	requirements := rapid.Custom(func(t *rapid.T) metav1.LabelSelectorRequirement {
		r := metav1.LabelSelectorRequirement{Key: keys.Draw(t, "key"), Values: rapid.SliceOfN(values, 0, 3).Draw(t, "values")}
		operators := []metav1.LabelSelectorOperator{metav1.LabelSelectorOpIn, metav1.LabelSelectorOpNotIn}
		if len(r.Values) == 0 {
			operators = []metav1.LabelSelectorOperator{metav1.LabelSelectorOpExists, metav1.LabelSelectorOpDoesNotExist}
		}
		r.Operator = rapid.SampledFrom(operators).Draw(t, "operator")
		return r
	})
	rapid.Check(t, func(t *rapid.T) {
		general := metav1.LabelSelector{MatchLabels: rapid.MapOfN(keys, values, 0, 1).Draw(t, "labels"), MatchExpressions: rapid.SliceOfN(requirements, 0, 2).Draw(t, "expressions")}
		var own v1alpha1.LinkSelector
		text, _ := json.Marshal(general)
		if err := json.Unmarshal(text, &own); err != nil {
			t.Fatal(err)
		}
		want, _ := metav1.LabelSelectorAsSelector(&general)
		got, err := convert.Selector(&own)
		for _, on := range rapid.SliceOfN(rapid.MapOf(keys, values), 8, 8).Draw(t, "links") {
			if err != nil || got(on) != want.Matches(labels.Set(on)) {
				t.Fatalf("%s on %v: %v", text, on, err)
			}
		}
	})
}
