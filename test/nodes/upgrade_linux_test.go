package nodes_test

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"wayleave.dev/wayleave/test/fixture"
	. "wayleave.dev/wayleave/test/harness"
)

var writeFixture = flag.Bool("write-fixture", false, "save what the release stores, for test/install to open")

func TestUpgradeFromTheRelease(t *testing.T) {
	e := start(t, map[string]string{installedImage: "release", upgradedImage: "current"})
	var stored Reservations
	e.step("install the release", func() {
		e.Shell(strings.NewReplacer("charts/wayleave", filepath.Join(inputs, "release", "charts", "wayleave"), "--wait", "--set=maxCost=2000000").
			Replace(e.Documented("operations.md", "Install", "helm install")))
		// The release mounts its certificate, and a change to a pod has the kubelet refresh that.
		e.Eventually(func() error {
			_ = e.Try(fmt.Sprintf("annotate pods --all --overwrite -n %s nudged=%d", namespace, time.Now().Unix()))
			return e.Try("rollout status deployment/wayleave-controller --timeout=2s -n " + namespace)
		})
		e.Must(e.WaitForWebhook(t.Context()))
		stored = e.StoreEveryPhase()
		if *writeFixture {
			e.Must(fixture.Save(t.Context(), e.Cluster, namespace))
		}
	})
	upgrade := func() {
		e.underLoad(func() {
			e.Shell(e.Documented("operations.md", "Upgrade", "helm upgrade"))
			e.awaitPods(2, upgradedImage)
		})
		e.untroubled()
		e.Unchanged(stored)
		e.Refused(e.Client.Create(t.Context(), Ask("capped", "1G", 2_000_001, "roomy")), "limit of 2000000")
	}
	e.step("upgrade", upgrade)
	e.step("roll back", func() {
		e.underLoad(func() {
			e.Shell(e.Documented("operations.md", "Upgrade", "helm rollback"))
			e.awaitPods(2, installedImage)
		})
		e.Unchanged(stored)
	})
	e.step("upgrade again", upgrade)
	e.StillCounted()
}
