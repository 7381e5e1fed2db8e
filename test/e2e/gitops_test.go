package e2e_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/cli-utils/pkg/kstatus/status"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// argoHealth runs the documented health check in the interpreter that Argo CD uses.
func argoHealth(e *Env, r *v1alpha1.PathReservation) string {
	var config corev1.ConfigMap
	e.Must(yaml.Unmarshal([]byte(e.Documented("gitops.md", "Argo CD", "health")), &config))
	state := lua.NewState()
	defer state.Close()
	state.SetGlobal("obj", toLua(state, e.Unstructured(r).Object))
	e.Must(state.DoString(config.Data["resource.customizations.health.wayleave.dev_PathReservation"]))
	return state.GetField(state.Get(-1), "status").String()
}

func toLua(state *lua.LState, value any) lua.LValue {
	table := state.NewTable()
	switch value := value.(type) {
	case map[string]any:
		for key, field := range value {
			table.RawSetString(key, toLua(state, field))
		}
	case []any:
		for _, item := range value {
			table.Append(toLua(state, item))
		}
	case int64:
		return lua.LNumber(value)
	default:
		return lua.LString(fmt.Sprint(value))
	}
	return table
}

func TestHealth(t *testing.T) {
	t.Parallel()
	e := InProcess(t)
	all := e.StoreEveryPhase()
	undecided := Ask("undecided", "1G", 1, "roomy")
	e.Must(e.Client.Create(t.Context(), undecided, client.DryRunAll))
	all[undecided.Name] = undecided
	inArgo := map[status.Status]string{status.CurrentStatus: "Healthy", status.InProgressStatus: "Progressing", status.FailedStatus: "Degraded"}
	for name, r := range all {
		if flux, argo, want := e.Health(r), argoHealth(e, r), WantedHealth(r); flux != want || argo != inArgo[want] {
			t.Errorf("%s is %s to kstatus and %s to Argo CD, want %s", name, flux, argo, want)
		}
	}

	// Respelling a spec is no edit, but makes a new generation.
	finished := Reservations{"ended": all["ended"], "refused": all["refused"]}
	for _, r := range finished {
		e.Must(e.Patch(r.DeepCopy(), fmt.Sprintf(`{"spec":{"bandwidth":%d}}`, r.Spec.Bandwidth.Value())))
	}
	e.Unchanged(finished)
}

func TestWhatIsSweptCanBeAppliedAgain(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	e.Do("create clusterrolebinding sweeper --clusterrole=wayleave-sweeper --serviceaccount=wayleave-system:wayleave-controller")
	sweeping := e.StartLeader(cluster.PodOptions{Args: []string{"--delete-finished-after=2s"}})
	e.Must(e.WaitForWebhook(t.Context()))
	e.Links("2G", "l")
	kept, refused, ended := e.Decide(Ask("kept", "1G", 100, "l"), v1alpha1.ReasonFits), Ask("refused", "2G", 1, "l"), Ask("ended", "1", 1)
	e.Create(refused)

	end := time.Now().Add(2 * time.Second).Format(time.RFC3339)
	send := func(command, labels string) (string, error) {
		const manifest = "---\n{apiVersion: wayleave.dev/v1alpha1, kind: PathReservation, metadata: {name: ended, labels: {%s}}, spec: {path: [l], bandwidth: 1G, endTime: %q}}"
		return e.Kubectl(t.Context(), fmt.Sprintf(manifest, labels, end), strings.Fields(command+" -f -")...)
	}
	_, err := send("apply --server-side", "")
	e.Must(err)
	for _, r := range []*v1alpha1.PathReservation{refused, ended} {
		e.Eventually(func() error {
			if err := e.Client.Get(t.Context(), client.ObjectKeyFromObject(r), r); err != nil {
				return client.IgnoreNotFound(err)
			}
			return errors.New(r.Name + " is still there")
		})
	}
	e.Await(kept, v1alpha1.ReasonFits)

	sweeping.Kill()
	e.StartLeader(cluster.PodOptions{Args: []string{"--leader-elect=false"}})
	e.Must(e.WaitForWebhook(t.Context()))
	_, err = send("create", "")
	e.Refused(err, "already passed")
	for command, labels := range map[string]string{"apply --server-side": "", "apply": "", "create": "app.kubernetes.io/managed-by: Helm"} {
		output, err := send(command, labels)
		e.Must(err)
		e.Says(output, "Warning", "already passed")
		if e.Await(ended, v1alpha1.ReasonWindowPassed); ended.Status.Phase != v1alpha1.PhaseExpired || e.Health(ended) != status.CurrentStatus {
			t.Errorf("after %s it is %s, and %s", command, ended.Status.Phase, e.Health(ended))
		}
		e.Delete(ended)
	}
}
