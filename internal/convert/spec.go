package convert

import (
	"fmt"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// Ask returns what a spec asks for. A selector that CheckSelector refuses picks no link.
func Ask(spec *v1alpha1.PathReservationSpec) ledger.Ask {
	ask := Times(spec)
	ask.Path, ask.From, ask.To = Path[ledger.LinkName](spec.Path), ledger.SiteName(spec.From), ledger.SiteName(spec.To)
	ask.Bandwidth, ask.Cost = Bandwidth(spec.Bandwidth), cost(spec)
	ask.FreeOnly, ask.Guaranteed, ask.Bidirectional = spec.PreemptionPolicy == v1alpha1.PreemptionPolicyNever, spec.Guaranteed, spec.Bidirectional
	if source := spec.LinkSelector; source != nil {
		// Parsing takes long, and most callers never look at a link.
		parsed := sync.OnceValues(func() (ledger.Selector, error) { return Selector(source) })
		ask.Selector = func(labels ledger.Labels) bool {
			picks, err := parsed()
			return err == nil && picks(labels)
		}
	}
	return ask
}

// Times is Ask, with only the window and the length set.
func Times(spec *v1alpha1.PathReservationSpec) ledger.Ask {
	ask := ledger.Ask{Window: window(spec.StartTime, spec.EndTime)}
	if spec.Duration != nil {
		ask.Length = max(1, ledger.Seconds(spec.Duration.Duration/time.Second))
		if spec.StartTime != nil && spec.EndTime == nil {
			return ask.At(ask.Window.Start)
		}
	}
	return ask
}

// CheckSelector says what is wrong with a spec's linkSelector. The schema cannot afford to check every label.
func CheckSelector(spec *v1alpha1.PathReservationSpec) error {
	if _, err := Selector(spec.LinkSelector); err != nil {
		return fmt.Errorf("spec.linkSelector: %.512s", err.Error())
	}
	return nil
}

// Reservation returns a reservation that asks for a, which must have no selector.
func Reservation(namespace, name string, a ledger.Ask) *v1alpha1.PathReservation {
	r := &v1alpha1.PathReservation{
		TypeMeta:   metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.PathReservationKind},
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name},
		Spec: v1alpha1.PathReservationSpec{
			Path: Path[v1alpha1.LinkName](a.Path), From: v1alpha1.NodeName(a.From), To: v1alpha1.NodeName(a.To), Bidirectional: a.Bidirectional,
			Bandwidth: Quantity(a.Bandwidth), Cost: int64(a.Cost), EndTime: Time(a.Window.End), Guaranteed: a.Guaranteed,
		},
	}
	if a.Window.Start != 0 {
		r.Spec.StartTime = Time(a.Window.Start)
	}
	if a.Length != 0 {
		r.Spec.Duration = &metav1.Duration{Duration: time.Duration(a.Length) * time.Second}
	}
	if a.FreeOnly {
		r.Spec.PreemptionPolicy = v1alpha1.PreemptionPolicyNever
	}
	return r
}

func cost(spec *v1alpha1.PathReservationSpec) ledger.Cost { return ledger.Cost(max(1, spec.Cost)) }
