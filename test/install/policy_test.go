package install_test

import (
	"fmt"
	"net/http"
	"strings"

	corev1 "k8s.io/api/core/v1"
	flowcontrolv1 "k8s.io/api/flowcontrol/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// asController returns a client with the controller's rights. kubectl would not do, since it reads an object before it patches it.
func asController(e *Env) client.Client {
	e.T.Helper()
	config, err := e.TokenConfig(e.T.Context(), e.Namespace, e.Prefix+"-controller")
	e.Must(err)
	controller, err := cluster.NewClient(config)
	e.Must(err)
	return controller
}

// checkFlowSchema asks the API server in which queue it puts the controller's requests.
func checkFlowSchema(e *Env) {
	config, err := e.TokenConfig(e.T.Context(), e.Namespace, e.Prefix+"-controller")
	e.Must(err)
	controller, err := rest.HTTPClientFor(config)
	e.Must(err)
	levelOf := func(path string) string {
		request, err := http.NewRequestWithContext(e.T.Context(), http.MethodPut, strings.TrimSuffix(config.Host, "/")+path, http.NoBody)
		e.Must(err)
		response, err := controller.Do(request)
		e.Must(err)
		defer response.Body.Close()
		return response.Header.Get(flowcontrolv1.ResponseHeaderMatchedPriorityLevelConfigurationUID)
	}
	want := e.Do("get prioritylevelconfiguration leader-election -o jsonpath={.metadata.uid}")
	lease := levelOf("/apis/coordination.k8s.io/v1/namespaces/" + e.Namespace + "/leases/wayleave-leader")
	if status := levelOf("/apis/wayleave.dev/v1alpha1/namespaces/default/pathreservations/r/status"); lease != want || status == want {
		e.T.Errorf("a renewal has the priority level %s and a status write %s; want only the renewal to have %s", lease, status, want)
	}
}

func alreadyInstalled(e *Env) string {
	return "Wayleave is already installed, as " + e.Prefix + " in the namespace " + e.Namespace
}

// secondValues has the test's own port, so that a webhook that is not refused calls nobody else's server.
func secondValues(e *Env) string {
	return fmt.Sprint(" --set=crds.install=false,shaping.enabled=true,webhook.servicePort=", e.ServicePort())
}

// applySecond installs into the namespace "second" as Argo CD does: it renders the chart with no cluster, and applies what it can.
func applySecond(e *Env, name string) {
	e.T.Helper()
	_, err := e.TryShell("helm template " + name + " " + chart + secondValues(e) + " --namespace second | kubectl apply --server-side --force-conflicts -f -")
	e.Refused(err, alreadyInstalled(e))
}

func checkSecondInstallation(e *Env) {
	e.Do("create namespace second")
	for _, options := range []string{
		"another --namespace second", "another --namespace " + e.Namespace, e.Prefix + " --namespace second",
	} {
		arguments := options + " " + chart + secondValues(e)
		_, err := e.TryShell("helm install " + arguments)
		e.Refused(err, alreadyInstalled(e))
	}
	if made := e.Do("get deployments,serviceaccounts -A -o name"); strings.Contains(made, "another") {
		e.T.Errorf("a refused installation has left:\n%s", made)
	}

	applySecond(e, "another")
	applySecond(e, e.Prefix)
	checkFlowSchema(e)
	e.Refused(e.Try("auth can-i patch pres --subresource=status --as=system:serviceaccount:second:wayleave-another-controller"), "no")
	e.Links("10G", "first")
	e.Decide(cluster.Reservation("second", "goes-on", "1G", 1, "first"), v1alpha1.ReasonFits)
	// What they have left behind does not keep the first from being upgraded.
	e.Do("label clusterrolebinding,validatingwebhookconfiguration --all upgraded=true")
}

// checkPodPatches tries what the controller's right to patch pods would allow by itself.
func checkPodPatches(e *Env) {
	gated, plain := cluster.LabelledPod("default", "guarded", "missing"), cluster.LabelledPod("default", "bystander", "")
	gated.Spec.SchedulingGates = []corev1.PodSchedulingGate{{Name: "example.com/theirs"}}
	e.Create(gated, plain)
	controller := asController(e)
	patch := func(pod *corev1.Pod, patch string) error {
		return controller.Patch(e.T.Context(), pod.DeepCopy(), client.RawPatch(types.StrategicMergePatchType, []byte(patch)), client.DryRunAll)
	}
	const lift = `"schedulingGates":[{"$patch":"delete","name":"wayleave.dev/reservation"}]`
	const image = `"containers":[{"name":"main","image":"other"}]`
	e.Must(patch(gated, `{"spec":{`+lift+`}}`))
	e.Refused(patch(plain, `{"spec":{`+image+`}}`), "may only remove the scheduling gate")
	for _, more := range []string{
		`{"spec":{` + lift + `,` + image + `}}`,
		`{"spec":{` + lift + `,"activeDeadlineSeconds":1}}`,
		`{"spec":{` + lift + `},"metadata":{"labels":{"a":"b"}}}`,
		`{"spec":{` + lift + `},"metadata":{"annotations":{"a":"b"}}}`,
		`{"spec":{` + lift + `},"metadata":{"finalizers":["example.com/a"]}}`,
		`{"spec":{` + lift + `},"metadata":{"ownerReferences":[{"apiVersion":"v1","kind":"Pod","name":"p","uid":"u"}]}}`,
		`{"spec":{"schedulingGates":null}}`,
	} {
		e.Refused(patch(gated, more), "may only remove the scheduling gate")
	}
}
