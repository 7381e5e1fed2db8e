package allocator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

const (
	sampleEvery    = time.Second
	samplesPerMean = 10
)

// measure posts each shaped link's traffic, for its status.
func (a *allocator) measure(ctx context.Context) {
	ticker := a.clock.NewTicker(sampleEvery)
	defer ticker.Stop()
	for sample := 1; ; sample++ {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C():
		}
		a.mutex.Lock()
		a.meter.Sample(a.clock.Now(), a.view.links)
		if sample%samplesPerMean == 0 {
			a.post(a.meter.Means())
		}
		a.mutex.Unlock()
	}
}

func (a *allocator) post(means map[ledger.LinkName]map[allocation.Class]ledger.Bandwidth) {
	for key := range a.traffic.All() {
		if means[ledger.LinkName(key.Name)] == nil {
			a.traffic.Post(key, nil, true)
		}
	}
	for name, classes := range means {
		a.traffic.Post(client.ObjectKey{Name: string(name)}, trafficOf(classes, a.view.holders), false)
	}
}

func trafficOf(classes map[allocation.Class]ledger.Bandwidth, holders map[allocation.Class]types.UID) *v1alpha1.Traffic {
	var (
		total   ledger.Bandwidth
		senders []v1alpha1.Sender
	)
	for class, rate := range classes {
		if total += rate; holders[class] != "" && rate > 0 {
			senders = append(senders, v1alpha1.Sender{UID: holders[class], Rate: convert.Quantity(threeDigits(rate))})
		}
	}
	slices.SortFunc(senders, func(a, b v1alpha1.Sender) int { return cmp.Or(b.Rate.Cmp(a.Rate), cmp.Compare(a.UID, b.UID)) })
	return &v1alpha1.Traffic{Total: convert.Quantity(threeDigits(total)), Senders: senders[:min(len(senders), v1alpha1.MaxListedSenders)]}
}

func threeDigits(rate ledger.Bandwidth) ledger.Bandwidth {
	unit := ledger.Bandwidth(1)
	for rate/unit >= 1000 {
		unit *= 10
	}
	return (rate + unit/2) / unit * unit
}
