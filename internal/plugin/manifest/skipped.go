package manifest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// noteSkipped counts the claims, and the objects of other groups.
func (l *loader) noteSkipped() {
	if l.claims > 0 {
		l.reader.Note(fmt.Sprintf("skipped %d BandwidthClaim(s): a claim reserves nothing until pods use it, so describe its runs as PathReservations", l.claims))
	}
	inOrder := func(a, b metav1.TypeMeta) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.APIVersion, b.APIVersion))
	}
	for _, skipped := range slices.SortedFunc(maps.Keys(l.skipped), inOrder) {
		hint := ""
		for kind := range l.schemas {
			if strings.EqualFold(kind, skipped.Kind) { // the apiVersion is probably wrong
				hint = fmt.Sprintf("; Wayleave's %s has apiVersion %q", kind, v1alpha1.GroupVersion)
			}
		}
		l.reader.Note(fmt.Sprintf("skipped %d object(s) of kind %q with apiVersion %q%s", l.skipped[skipped], skipped.Kind, skipped.APIVersion, hint))
	}
}
