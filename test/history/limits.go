package history

import (
	"encoding/json"
	"maps"
	"math"
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const unlimited = math.MaxInt64

// quotaHistory holds every state of each namespace's quotas, and of each Link's labels.
type quotaHistory struct {
	quotas       map[string][]version[quotaSet]
	labels       map[v1alpha1.LinkName][]version[labels.Set]
	quotaChanges []int
	// quotasKnown is the position of the first change of a quota that the writer had not seen, or else now.
	quotasKnown int
	writerBegan int
	// displaced holds what each namespace has preempted of the others.
	displaced map[string][]displacement
}

// quotaSet holds a namespace's quotas by name.
type quotaSet map[string]*v1alpha1.ReservationQuotaSpec

type version[T any] struct {
	value T
	since int
}

// valuesSince returns the value that there was just before some position, which may be zero, and all later ones.
func valuesSince[T any](versions []version[T], position int) (values []T) {
	for _, v := range slices.Backward(versions) {
		if values = append(values, v.value); v.since < position {
			return values
		}
	}
	return append(values, *new(T))
}

func newQuotaHistory() quotaHistory {
	return quotaHistory{
		quotas: map[string][]version[quotaSet]{}, labels: map[v1alpha1.LinkName][]version[labels.Set]{}, displaced: map[string][]displacement{},
	}
}

func (c *checker) noteKnowledge(event Event) {
	if c.quotasKnown, c.writerBegan = c.now, event.WriterBegan; event.UnseenQuotaChanges > 0 {
		c.quotasKnown = c.quotaChanges[len(c.quotaChanges)-event.UnseenQuotaChanges]
	}
}

func (c *checker) relabel(event Event) {
	name := v1alpha1.LinkName(event.Link.Name)
	if all := c.labels[name]; !event.Deleted && (all == nil || !maps.Equal(all[len(all)-1].value, event.Link.Labels)) {
		c.labels[name], c.disturbed = append(all, version[labels.Set]{event.Link.Labels, c.now}), c.now
	}
}

func (c *checker) changeQuota(event Event) {
	q, set := event.Quota, quotaSet{}
	maps.Copy(set, valuesSince(c.quotas[q.Namespace], c.now)[0])
	if !event.Deleted && equality.Semantic.DeepEqual(set[q.Name], &q.Spec) {
		return // only its status has changed
	}
	if set[q.Name] = &q.Spec; event.Deleted {
		delete(set, q.Name)
	}
	c.quotas[q.Namespace] = append(c.quotas[q.Namespace], version[quotaSet]{set, c.now})
	c.quotaChanges, c.disturbed = append(c.quotaChanges, c.now), c.now
}

// limits is the lowest of each limit that a namespace's quotas set, for one link.
type limits struct {
	totalCost, maxDuration, maxAdvance, bandwidth, guaranteed int64
	// closed is set if the namespace is to get nothing more.
	closed bool
}

func (c *checker) limitsOf(set quotaSet, on labels.Set) limits {
	l := limits{unlimited, unlimited, unlimited, unlimited, unlimited, c.RequireQuota && len(set) == 0}
	for _, spec := range set {
		l.totalCost = min(l.totalCost, ptr.Deref(spec.TotalCost, unlimited))
		if spec.MaxDuration != nil {
			l.maxDuration = min(l.maxDuration, int64(spec.MaxDuration.Seconds()))
		}
		if spec.MaxAdvance != nil {
			l.maxAdvance = min(l.maxAdvance, int64(spec.MaxAdvance.Seconds()))
		}
		for _, entry := range spec.Links {
			selected, valid := selects(entry.Selector, on)
			if l.closed = l.closed || !valid; selected && entry.Bandwidth != nil {
				l.bandwidth = min(l.bandwidth, entry.Bandwidth.Value())
			}
			if selected && entry.Guaranteed != nil {
				l.guaranteed = min(l.guaranteed, entry.Guaranteed.Value())
			}
		}
	}
	if l.guaranteed == unlimited {
		l.guaranteed = 0
	}
	return l
}

// selects reads a selector as Kubernetes does one of its own.
func selects(s *v1alpha1.LinkSelector, on labels.Set) (selected, valid bool) {
	var general metav1.LabelSelector
	text, _ := json.Marshal(s)
	if json.Unmarshal(text, &general) != nil {
		return false, false
	}
	selector, err := metav1.LabelSelectorAsSelector(&general)
	return err == nil && selector.Matches(on), err == nil
}

// limitsSince returns all the limits on a namespace and a link, which may be empty, that the writer may
// have gone by, if it decided no earlier than some position.
func (c *checker) limitsSince(namespace string, link v1alpha1.LinkName, position int) (all []limits) {
	for _, set := range valuesSince(c.quotas[namespace], min(position, c.quotasKnown)) {
		for _, on := range valuesSince(c.labels[link], min(position, c.known)) {
			all = append(all, c.limitsOf(set, on))
		}
	}
	return all
}
