package nodes_test

import (
	"fmt"
	"time"

	"wayleave.dev/wayleave/test/traffic"
)

// window is how long a rate must hold. It is long beside the 50 ms that a queue can store.
const window = 2 * time.Second

// bound is a range for a flow's payload, in Mbit/s.
type bound struct {
	flow        *traffic.Flow
	least, most float64
}

func within(flow *traffic.Flow, least, most float64) bound { return bound{flow, least, most} }

// awaitRates measures one window after another until all flows are within their bounds in the
// same one, and returns their rates in it. A busy machine spoils some windows, but not every one.
func (e *env) awaitRates(bounds ...bound) (got []float64) {
	e.T.Helper()
	var flows []*traffic.Flow
	for _, b := range bounds {
		flows = append(flows, b.flow)
	}
	var windows [][]float64
	e.Eventually(func() error {
		got = rates(window, flows...)
		windows = append(windows, got)
		for i, b := range bounds {
			if got[i] < b.least || got[i] > b.most {
				return fmt.Errorf("want flow %d to have %.1fM to %.1fM; the windows had %.1f", i, b.least, b.most, windows)
			}
		}
		return nil
	})
	return got
}
