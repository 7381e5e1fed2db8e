package nodes_test

import (
	"fmt"
	"time"

	"wayleave.dev/wayleave/test/traffic"
)

const (
	// window is how long a rate must hold. It is long beside the 50 ms that a queue can store.
	window = 1500 * time.Millisecond
	// A benchmark lets TCP settle, and then counts.
	settling = 3 * time.Second
	counting = 5 * time.Second
	// endless is more bytes than any flow has time for.
	endless = 10 << 30
)

// rates returns each flow's payload over some time, in Mbit/s.
func rates(over time.Duration, flows ...*traffic.Flow) []float64 {
	all, began := make([]float64, len(flows)), time.Now()
	for i, flow := range flows {
		all[i] = -float64(flow.Received())
	}
	time.Sleep(over)
	for i, flow := range flows {
		all[i] = (all[i] + float64(flow.Received())) * 8 / 1e6 / time.Since(began).Seconds()
	}
	return all
}

// settledRate returns the payload of some flows together, in Mbit/s.
func settledRate(flows ...*traffic.Flow) float64 {
	time.Sleep(settling)
	return total(rates(counting, flows...))
}

func total(rates []float64) (sum float64) {
	for _, rate := range rates {
		sum += rate
	}
	return sum
}

func stop(flows ...*traffic.Flow) {
	for _, flow := range flows {
		flow.Stop()
	}
}

// bound is a range for a flow's payload, in Mbit/s.
type bound struct {
	flow        *traffic.Flow
	least, most float64
}

func within(flow *traffic.Flow, least, most float64) bound { return bound{flow, least, most} }

// awaitRates measures one window after another until all flows are within their bounds in two in a
// row, and returns their rates in the second. A busy machine spoils some windows, but not every one.
func (e *env) awaitRates(bounds ...bound) (got []float64) {
	e.T.Helper()
	var flows []*traffic.Flow
	for _, b := range bounds {
		flows = append(flows, b.flow)
	}
	var windows [][]float64
	e.Eventually(func() error {
		for range 2 {
			got = rates(window, flows...)
			windows = append(windows, got)
			for i, b := range bounds {
				if got[i] < b.least || got[i] > b.most {
					return fmt.Errorf("want flow %d to have %.1fM to %.1fM; the windows had %.1f", i, b.least, b.most, windows)
				}
			}
		}
		return nil
	})
	return got
}
