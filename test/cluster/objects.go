package cluster

import (
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Link builds a Link. A name such as "a--b" or "a--b--2" gives its ends.
func Link(name, capacity string) *v1alpha1.Link {
	link := &v1alpha1.Link{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: v1alpha1.LinkSpec{Capacity: resource.MustParse(capacity)}}
	if ends := strings.Split(name, "--"); len(ends) > 1 {
		link.Spec.From, link.Spec.To = v1alpha1.NodeName(ends[0]), v1alpha1.NodeName(ends[1])
	}
	return link
}

// Reservation builds a reservation.
func Reservation(namespace, name, bandwidth string, cost int64, path ...v1alpha1.LinkName) *v1alpha1.PathReservation {
	return &v1alpha1.PathReservation{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name},
		Spec:       v1alpha1.PathReservationSpec{Path: path, Bandwidth: resource.MustParse(bandwidth), Cost: cost},
	}
}

// At builds a time.
func At(t time.Time) *metav1.Time { return &metav1.Time{Time: t} }
