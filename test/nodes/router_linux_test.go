package nodes_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

// TestRouter checks the layout with no gateway, on whose rate and delay other tests' figures depend.
func TestRouter(t *testing.T) {
	line := nodes.Line{Rate: 100_000_000, Delay: 10 * time.Millisecond}
	e := startWith(t, nil, nodes.Options{Nodes: 3})
	e.Must(e.nodes.AddRouter(t.Context(), line))
	pod := podOn(3, "sender", "")
	e.run(pod)
	path := e.from(pod)

	e.step("every node has the delay", func() {
		for _, node := range e.nodes.Nodes {
			for _, address := range []string{nodes.RemoteIP, nodes.RemoteIPv6} {
				e.Eventually(func() error {
					trips, err := traffic.RoundTrips(t.Context(), traffic.Path{Client: node.Netns(), Server: nodes.Remote, Address: address}, 100*time.Millisecond)
					e.Must(err)
					if least := slices.Min(trips); least < 2*line.Delay || least > 3*line.Delay {
						return fmt.Errorf("from %s to %s, the round trips take %v", node.Name, address, trips)
					}
					return nil
				})
			}
		}
	})
	e.step("each direction has the rate", func() {
		for _, download := range []bool{false, true} {
			flow := e.flowing(traffic.TCP(t.Context(), path, traffic.Bulk{Connections: 1, Bytes: endless, Download: download}))
			got := e.awaitRates(within(flow, 93, 96))
			e.T.Logf("With download=%t, TCP's payload is %.1fM.", download, got[0])
			flow.Stop()
		}
	})
	e.step("a GSO packet arrives as its segments", func() {
		// Whole, these packets would be ten times the MTU, and their fragments would cost 3%. Each
		// segment's headers cost 42 bytes, so the line carries 82.6M.
		flow := e.flowing(traffic.UDP(t.Context(), path, traffic.Stream{Rate: 90_000_000, Size: 200, Segments: 64}))
		e.awaitRates(within(flow, 75, 84))
	})
}
