package cluster

import (
	"fmt"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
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

// Quota builds a quota called share. A totalCost of zero or an empty quantity sets no limit.
func Quota(namespace string, totalCost int64, bandwidth, guaranteed string) *v1alpha1.ReservationQuota {
	q := &v1alpha1.ReservationQuota{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "share"}}
	if totalCost > 0 {
		q.Spec.TotalCost = &totalCost
	}
	limit := func(text string) *resource.Quantity {
		if text == "" {
			return nil
		}
		return new(resource.MustParse(text))
	}
	if bandwidth != "" || guaranteed != "" {
		q.Spec.Links = []v1alpha1.LinkQuota{{Bandwidth: limit(bandwidth), Guaranteed: limit(guaranteed)}}
	}
	return q
}

// LargestSelector builds a selector at the limits for a new reservation, which picks every Link that has
// no labels. Selectors with different seeds share no text.
func LargestSelector(seed int) *v1alpha1.LinkSelector {
	const requirements, values, bytes = 16, 64, 2048
	const length = bytes / (requirements + values)
	s, made := &v1alpha1.LinkSelector{}, 0
	text := func(length int) string {
		made++
		return fmt.Sprintf("%0*d", length, seed*(requirements+values)+made)
	}
	for range requirements {
		r := v1alpha1.LinkSelectorRequirement{Key: text((bytes - values*length) / requirements), Operator: v1alpha1.LinkSelectorOpNotIn}
		for range values / requirements {
			r.Values = append(r.Values, v1alpha1.LabelValue(text(length)))
		}
		s.MatchExpressions = append(s.MatchExpressions, r)
	}
	return s
}

// Guaranteed makes a reservation guaranteed.
func Guaranteed(r *v1alpha1.PathReservation) *v1alpha1.PathReservation {
	r.Spec.Guaranteed = true
	return r
}

// At builds a time.
func At(t time.Time) *metav1.Time { return &metav1.Time{Time: t} }

// ShapedLink builds a Link that is shaped on the nodes with the label role=gateway.
func ShapedLink(name, capacity, lineRate string, on v1alpha1.InterfaceName, peers ...v1alpha1.CIDR) *v1alpha1.Link {
	link := Link(name, capacity)
	link.Spec.Shaping = &v1alpha1.Shaping{
		NodeSelector: map[string]v1alpha1.LabelValue{"role": "gateway"}, Interface: on, LineRate: resource.MustParse(lineRate), Peers: peers,
	}
	return link
}

// LabelledPod builds a pod that names a reservation, unless that is empty.
func LabelledPod(namespace, name, reservation string) *corev1.Pod {
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name}}
	pod.Spec.Containers = []corev1.Container{{Name: "main", Image: "none", ImagePullPolicy: corev1.PullNever}}
	if reservation != "" {
		pod.Labels = map[string]string{v1alpha1.ReservationLabel: reservation}
	}
	return pod
}

// Claim builds a claim.
func Claim(namespace, name, bandwidth string, cost int64, path ...v1alpha1.LinkName) *v1alpha1.BandwidthClaim {
	return &v1alpha1.BandwidthClaim{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name},
		Spec:       v1alpha1.BandwidthClaimSpec{Path: path, Bandwidth: resource.MustParse(bandwidth), Cost: cost},
	}
}

// PodOf builds a pod that uses a claim.
func PodOf(claim *v1alpha1.BandwidthClaim, name string) *corev1.Pod {
	pod := LabelledPod(claim.Namespace, name, "")
	pod.Labels = map[string]string{v1alpha1.ClaimLabel: claim.Name}
	return pod
}
