package admission

import (
	"fmt"
	"strings"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
)

// checkForeignStatus refuses a status write by anyone but the controller, unless it changes only
// conditions of other types. The controller acts on the rest, and so do programs that shape traffic.
func checkForeignStatus(old, status *v1alpha1.PathReservationStatus) error {
	const rule = "only the controller may change %s; others may write conditions of any type but %s, and nothing else in the status"
	own := strings.Join(conditions.Own, ", ")

	before, after := *old, *status
	before.Conditions, after.Conditions = nil, nil
	if !equality.Semantic.DeepEqual(before, after) {
		return fmt.Errorf(rule+"; the reservation is %s, and deleting it releases whatever it holds", "the decision", own, old.Phase)
	}
	for _, name := range conditions.Own {
		if !equality.Semantic.DeepEqual(meta.FindStatusCondition(old.Conditions, name), meta.FindStatusCondition(status.Conditions, name)) {
			return fmt.Errorf(rule, "the condition "+name, own)
		}
	}
	return nil
}
