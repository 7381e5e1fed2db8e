package nodes_test

import (
	"flag"
	"path/filepath"
	"strings"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/fixture"
	. "wayleave.dev/wayleave/test/harness"
)

var writeFixture = flag.Bool("write-fixture", false, "save what the release stores, for test/install to open")

func TestUpgradeFromTheRelease(t *testing.T) {
	const pods = 4 // two replicas, and an agent on each node
	e := start(t, map[string]string{installedImage: "release", upgradedImage: "current"})
	var stored Reservations
	e.step("install the release", func() {
		e.Shell(strings.NewReplacer("charts/wayleave", filepath.Join(inputs, "release", "charts", "wayleave"), "--wait", "--wait --set=maxCost=2000000,shaping.enabled=true").
			Replace(e.Documented("operations.md", "Install", "helm install")))
		e.Must(e.WaitForWebhook(t.Context()))
		e.Must(e.nodes.AddWAN(t.Context(), lineRate))
		e.shapedLink("uplink", "100M", "200M", "wan", "10.99.0.0/16")
		e.awaitShaped("uplink", v1alpha1.ReasonInForce)
		stored = e.StoreEveryFeature()
		e.Loaded() // the release names reservations across namespaces
		if *writeFixture {
			e.Must(fixture.Latest.Save(t.Context(), e.Cluster, namespace))
		}
	})
	upgrade := func() {
		e.underLoad(func() {
			e.Shell(e.Documented("operations.md", "Upgrade", "helm upgrade"))
			e.awaitPods(pods, upgradedImage)
		})
		e.untroubled()
		e.Unchanged(stored)
		e.Refused(e.Client.Create(t.Context(), Ask("capped", "1G", 2_000_001, "roomy")), "limit of 2000000")
	}
	e.step("upgrade", upgrade)
	e.step("roll back", func() {
		e.underLoad(func() {
			e.Shell(e.Documented("operations.md", "Upgrade", "helm rollback"))
			e.awaitPods(pods, installedImage)
		})
		e.Unchanged(stored)
	})
	e.step("upgrade again", upgrade)
	e.step("the agents report on a new spec", func() {
		e.Do(`patch link uplink --type=merge -p {"spec":{"capacity":"120M"}}`)
		e.awaitShaped("uplink", v1alpha1.ReasonInForce)
	})
	e.step("move to the host's network", func() {
		e.Shell(e.Documented("operations.md", "When the API server cannot reach the webhook", "hostNetwork"))
		e.awaitPods(pods, upgradedImage)
		e.Says(e.Do("get endpointslices -n "+namespace), "9543")
		e.Must(e.WaitForWebhook(t.Context()))
	})
	e.StillCounted()
	e.FeaturesStillCounted()
}
