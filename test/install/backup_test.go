package install_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

const backupFile = "wayleave-backup.json"

// follow runs commands from the docs. No pod gets ready here, so helm gets the Service's port in place of its wait.
func follow(e *Env, heading, text, portFlag string) {
	e.T.Helper()
	e.Shell(strings.ReplaceAll(e.Documented("operations.md", heading, text), "--wait", portFlag))
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	var (
		stored Reservations
		backup []byte
	)
	if !t.Run("back up", func(t *testing.T) {
		e := Running(t)
		stored = e.StoreEveryPhase()
		e.Quotas(cluster.Quota("kube-public", 5, "", "2G"))
		e.Decide(cluster.Guaranteed(cluster.Reservation("kube-public", "firm", "2G", 5, "roomy")), v1alpha1.ReasonFits)
		e.Decide(cluster.Reservation("kube-public", "ordinary", "1G", 5, "roomy"), v1alpha1.ReasonFits)
		undecided := e.Decide(Ask("undecided", "1G", 1, "roomy"), v1alpha1.ReasonFits)
		leaving := e.Decide(Ask("leaving", "1G", 1, "roomy"), v1alpha1.ReasonFits)
		for _, object := range []client.Object{leaving, cluster.Link("shrunk", "1")} {
			e.Must(e.Patch(object, `{"metadata":{"finalizers":["example.com/teardown"]}}`))
			e.Delete(object)
		}
		e.Must(e.RemoveWebhook(t.Context()))
		e.Pods()[0].Kill()
		e.Must(e.Patch(undecided, `{"spec":{"bandwidth":"2G"}}`))
		e.Shell(e.Documented("restore.md", "Back up", backupFile))
		backup = []byte(e.Shell("cat " + backupFile))
	}) {
		return
	}

	e, port := expect(t, "wayleave-system", "wayleave")
	e.Shell("true")
	e.Must(os.WriteFile(filepath.Join(e.ShellDir(), backupFile), backup, 0o600))
	e.Shell(e.Documented("restore.md", "Restore", backupFile))
	e.Loaded()
	if got := e.Do("get links,pres -o jsonpath={.items[?(@.metadata.deletionTimestamp)].metadata.name}"); got != "shrunk leaving" {
		t.Errorf("%q are being deleted", got)
	}
	follow(e, "CRDs that were installed by hand", "helm", port)
	startPod(e)
	e.Unchanged(stored)
	if grant := e.Await(Ask("undecided", "1", 1), v1alpha1.ReasonResized).Status.Grant; grant.Bandwidth.String() != "2G" {
		t.Errorf("the edit that was undecided has left a grant of %s", &grant.Bandwidth)
	}
	e.AwaitLink("shrunk", func(s *v1alpha1.LinkStatus) bool { return s.RejectedCost == 1 })
	e.StillCounted()
	e.Decide(cluster.Reservation("kube-public", "over", "1G", 1, "roomy"), v1alpha1.ReasonQuotaExceeded)
}

func TestHandingTheCRDsOverAndUpgrading(t *testing.T) {
	t.Parallel()
	for name, apply := range map[string]string{"applied on the server": "apply --server-side", "applied on the client": "apply"} {
		t.Run(name, func(t *testing.T) {
			e, port := expect(t, "wayleave-system", "wayleave")
			e.Do(apply + " -k config/crd")
			e.Do("wait --for=condition=Established crd --all")
			e.Create(cluster.Link("l", "1G"))
			follow(e, "Install", "helm install", port+" --set=crds.install=false,maxCost=50")
			follow(e, "CRDs that were installed by hand", "helm", port)

			// The next release has another schema and another default.
			e.Shell(`cd charts/wayleave; edit() { text=$(<"$1"); printf '%s\n' "${text/"$2"/$3}" >"$1"; }
				edit generated/wayleave.dev_links.yaml 'spec describes the link' 'spec is newer'
				edit values.yaml 'rejectedMemory: 1h' 'rejectedMemory: 2h'`)
			follow(e, "Upgrade", "helm upgrade", "")
			e.Says(e.Do("get crd links.wayleave.dev -o json"), "spec is newer")
			e.Says(e.Do("get deployment wayleave-controller -n wayleave-system -o json"),
				"registry.example.com/wayleave-controller:v0.2.0", "--max-cost=50", "--rejected-memory=2h")
			follow(e, "Uninstall", "helm uninstall", "")
			e.Do("get link l")

			// The docs' steps also work on a cluster with no reservation, and nothing being deleted.
			e.Shell(e.Documented("restore.md", "Back up", backupFile))
			e.Do("delete crd --all")
			e.Shell(e.Documented("restore.md", "Restore", backupFile))
			e.Do("get link l")
		})
	}
}
