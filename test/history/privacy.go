package history

import (
	"fmt"
	"regexp"
	"strings"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// qualifiedName matches namespace/name, which is how a message names a reservation.
var qualifiedName = regexp.MustCompile(`[-a-z0-9]+/[-.a-z0-9]+`)

// checkPrivacy makes sure that a new decision tells a reservation's owner no other tenant's names.
func (c *checker) checkPrivacy(r *v1alpha1.PathReservation, was *v1alpha1.PathReservationStatus) error {
	if r.Status.Message == was.Message {
		return nil
	}
	if by := r.Status.PreemptedBy; by != nil && by.Namespace != r.Namespace && by.Namespace+by.Name != "" {
		return fmt.Errorf("%w: preemptedBy has %s/%s", ErrLeak, by.Namespace, by.Name)
	}
	for _, name := range qualifiedName.FindAllString(r.Status.Message, -1) {
		if namespace, _, _ := strings.Cut(name, "/"); namespace != r.Namespace && c.namespaces[namespace] {
			return fmt.Errorf("%w: its message has %s", ErrLeak, name)
		}
	}
	return nil
}
