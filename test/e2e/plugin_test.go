package e2e_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	. "wayleave.dev/wayleave/test/harness"
)

func TestPlugin(t *testing.T) {
	t.Parallel()
	e := Running(t)
	e.Do("create namespace team")
	e.Do("create rolebinding tenant -n team --clusterrole=wayleave-tenant --user=tenant")

	e.Run("import", func(e *Env) {
		e.Says(e.Shell(`printf 'Site A;Site B;Gbit/s\nKöln;Zürich;10\nZürich;Genève;2,5\n' | kubectl wayleave import - | kubectl apply -f -`), "4 Links from 2 rows")
		e.Do("wait --for=condition=Ready links --all")
		e.Says(e.Do("get link geneve--zurich -o yaml"), "capacity: 2500M", "Genève")
	})

	e.Run("reserve", func(e *Env) {
		e.Says(e.Do("wayleave reserve backup -n team --from koln --to zurich --bandwidth 8G --cost 5 --for 2h"), "team/backup is Admitted", "koln--zurich")
		e.Refused(e.Try("wayleave reserve batch -n team --path koln--zurich --bandwidth 4G --for 2h"), "team/batch is Rejected", "2G short")
		e.Refused(e.Try("wayleave reserve lost --from koln --to mars --bandwidth 1G --timeout 1s"), "no route", "undecided after 1s")
		e.Refused(e.Try("wayleave reserve typo --path koln--zurich --bandwidth 100m"), "did you mean 100M?")

		var later v1alpha1.PathReservation
		e.Must(json.Unmarshal([]byte(e.Do("wayleave reserve later --path zurich--koln --bandwidth 1G --start 2040-01-01T01:00:00+01:00 --for 90m -o json")), &later))
		if got := later.Status.Grant.EndTime.UTC().String(); got != "2040-01-01 01:30:00 +0000 UTC" {
			e.T.Errorf("it ends at %s", got)
		}
	})

	e.Run("dry run", func(e *Env) {
		const dry = "wayleave reserve dry --dry-run --path koln--zurich --for 1h "
		backupEnd := e.Do("get pres -n team backup -o jsonpath={.spec.endTime}")
		e.Says(e.Do(dry+"--bandwidth 2G"), "default/dry fits")
		e.Says(e.Do(dry+"--bandwidth 5G --cost 100"), "would probably be admitted", "- team/backup")
		e.Refused(e.Try(dry+"--bandwidth 10G --preemption-policy Never"), "Never", "earliest start", backupEnd)
		e.Refused(e.Try(dry+"--bandwidth 11G"), "can never fit")
		e.Refused(e.Try("get pres dry"), "not found")
		e.Says(e.Do("get pres -n team backup"), "Admitted")
	})

	e.Run("explain", func(e *Env) {
		e.Do("wayleave reserve video --path koln--zurich --bandwidth 7G --cost 100 --for 1h")
		videoEnd := e.Do("get pres video -o jsonpath={.spec.endTime}")
		e.Says(e.Do("wayleave explain backup -A"),
			"displaced by default/video", "is now Admitted", "link koln--zurich", "3G or less", "start at "+videoEnd, "cost of about")

		const explain = "wayleave explain backup" + asTenant
		e.Says(e.Do(explain), "of another namespace", "it had 100", "Not visible to you", "Links, which you may not list")
		e.Says(e.Do("wayleave explain batch -n team --as tenant -o yaml"), "bandwidth of 2G", "notVisible")
		e.Do("create clusterrolebinding links --clusterrole=wayleave-link-viewer --user=tenant")
		e.AwaitLink("koln--zurich", func(s *v1alpha1.LinkStatus) bool { return s.Reserved.String() == "7G" })
		e.Says(e.Do(explain), "3G or less", "reservations in other namespaces")
	})

	e.Run("top", func(e *Env) {
		top := e.Do("wayleave top --limit 1")
		if got := strings.Fields(top); len(got) != 20 || strings.Contains(top, "\x1b") {
			e.T.Errorf("got %q", top)
		}
		e.Says(top, "koln--zurich", "7G", "██████████████······  70%")
		e.Says(e.Do("wayleave top -o json"), `"rejectedCost": 6`)
		e.Says(e.Do("wayleave top koln--zurich -A"), "video")
		e.Says(e.Do("wayleave top koln--zurich -n team"), "No resources found")
	})

	e.Run("report", func(e *Env) {
		path := filepath.Join(t.TempDir(), "report.html")
		e.Do("wayleave report -o " + path)
		page, err := os.ReadFile(path)
		e.Must(err)
		e.Says(string(page), "from the cluster", "Upgrade <b>koln--zurich</b>")
	})

	e.Run("simulating an export", func(e *Env) {
		output, err := e.Kubectl(t.Context(), e.Do("get links,pres -A -o yaml"), "wayleave", "simulate", "-f", "-")
		e.Must(err)
		e.Says(output, "team/backup", "default/video")
	})

	e.Run("completion and flags", func(e *Env) {
		e.Says(e.Do("wayleave __complete explain -n team ba"), "backup\nbatch\n")
		e.Says(e.Do("wayleave __complete reserve x --path koln--zurich,zurich--g"), "koln--zurich,zurich--geneve\n")
		e.Says(e.Do("wayleave __complete top -n te"), "team\n")
		e.Refused(e.Try("wayleave top --context nowhere"), "nowhere")
		e.Says(e.Do("wayleave top --kubeconfig "+e.Kubeconfig), "LINK")
	})

	e.Run("top with no leader", func(sub *Env) {
		pod := e.Pods()[0]
		pod.Signal(syscall.SIGTERM)
		<-pod.Done()
		sub.Says(sub.Do("wayleave top"), "LINK", "Warning: no replica of the controller leads")
	})
}
