package nodes_test

import (
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"

	"wayleave.dev/wayleave/test/nodes"
	"wayleave.dev/wayleave/test/traffic"
)

// awaitReach waits until datagrams come back over a path, or until several in a row do not.
func (e *env) awaitReach(path traffic.Path, want bool) {
	e.T.Helper()
	e.Eventually(func() error {
		trips, err := traffic.RoundTrips(e.T.Context(), path, 3*traffic.Lost)
		e.Must(err)
		if reached := slices.ContainsFunc(trips, func(trip time.Duration) bool { return trip != traffic.Lost }); reached != want {
			return fmt.Errorf("want reaching %s to be %t, and the round trips took %v", path.Address, want, trips)
		}
		return nil
	})
}

// addPolicy starts a pod of the video's reservation that may send to the outside, and may neither
// send to a pod nor hear from one.
func (c *cniTest) addPolicy() {
	c.confined = podOn(2, "confined", "video")
	c.confined.Labels["confined"] = "true"
	c.run(c.confined)
	for _, path := range c.forbidden() {
		c.awaitReach(path, true)
	}
	_, err := c.Kubectl(c.T.Context(), `
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: confined}
spec:
  podSelector: {matchLabels: {confined: "true"}}
  policyTypes: [Ingress, Egress]
  egress: [{to: [{ipBlock: {cidr: `+nodes.RemoteIP+`/32}}]}]
`, "create", "--filename=-")
	c.Must(err)
	for _, path := range c.forbidden() {
		c.awaitReach(path, false)
	}
	c.awaitReach(c.from(c.confined), true)
	c.pristine = c.nodeState()
}

func (c *cniTest) forbidden() (paths []traffic.Path) {
	for _, other := range []*corev1.Pod{c.receiver, c.holder} {
		paths = append(paths, c.between(c.confined, other), c.between(other, c.confined))
	}
	return paths
}

// policyHoldsForDownloads sends from the outside, over the downlink, to the confined pod and to another.
func (c *cniTest) policyHoldsForDownloads() {
	to := func(pod *corev1.Pod) *traffic.Flow {
		return c.udp(traffic.Path{Client: nodes.Remote, Server: c.from(pod).Client, Address: pod.Status.PodIP}, trickle)
	}
	blocked := to(c.confined)
	if c.awaitBytes(to(c.holder), trickle/8); blocked.Received() > 0 {
		c.T.Errorf("%d bytes have passed the policy", blocked.Received())
	}
}

// policyHolds counts what arrives one way, since an echo would be lost even if only its return were blocked.
func (c *cniTest) policyHolds() {
	blocked := map[traffic.Path]*traffic.Flow{}
	for _, path := range c.forbidden() {
		blocked[path] = c.udp(path, trickle)
	}
	c.goesAs(c.from(c.confined), video)
	c.awaitBytes(c.udp(c.between(c.holder, c.receiver), trickle), trickle/8) // which takes a second
	for path, flow := range blocked {
		if flow.Stop(); flow.Received() > 0 {
			c.T.Errorf("%d bytes have passed the policy, over %+v", flow.Received(), path)
		}
	}
}
