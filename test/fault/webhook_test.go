package fault_test

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
	"wayleave.dev/wayleave/test/history"
)

func TestWebhookDown(t *testing.T) {
	t.Parallel()
	e := Running(t)
	holders := fill(e, "l")
	const finalizer = `{"finalizers":["example.com/teardown"]}`
	e.Must(e.Patch(holders[0], `{"metadata":`+finalizer+`,"spec":{"bandwidth":"1000M","endTime":"2100-01-01T01:00:00.5+01:00"}}`))
	e.Await(holders[0], v1alpha1.ReasonResized)
	link := cluster.Link("l", "0")
	e.Must(e.Patch(link, `{"metadata":{"annotations":{"`+v1alpha1.AllowPreemptionAnnotation+`":"true"}},"spec":{"capacity":"11G"}}`))
	e.Must(e.Patch(link, `{"metadata":`+finalizer+`,"spec":{"capacity":"10000M"}}`))
	e.Pods()[0].Kill()

	e.Refused(e.Client.Create(t.Context(), Ask("new", "1G", 100, "l")), "failed calling webhook")
	e.Delete(holders[0])
	finalize(e, holders[0])
	e.Delete(holders[1])
	e.Must(e.Patch(holders[2], `{"metadata":{"labels":{"a":"b"}}}`))
	e.Refused(e.Client.Delete(t.Context(), link), "failed calling webhook")
	e.Shell(strings.NewReplacer("fra-ams", "l", "delete", "delete --wait=false").Replace(e.Documented("link.md", "Shrinking and deleting", "kubectl delete")))
	finalize(e, link)

	// The controller's own writes do not need the webhook either.
	e.StartLeader(direct(noWebhook, noElection))
	for _, r := range holders[2:] {
		e.Await(r, v1alpha1.ReasonLinkRemoved)
	}
}

// finalize removes an object's finalizers as a typed client does, which respells its spec.
func finalize(e *Env, object client.Object) {
	e.T.Helper()
	e.Must(e.Client.Get(e.T.Context(), client.ObjectKeyFromObject(object), object))
	object.SetFinalizers(nil)
	e.Must(e.Client.Update(e.T.Context(), object))
}

// askingTheWebhook runs f while some clients keep the webhook busy, and fails if any request does.
func askingTheWebhook(e *Env, clients int, f func()) {
	e.T.Helper()
	failures, done := make([]error, clients), make(chan struct{})
	var running sync.WaitGroup
	for i := range failures {
		running.Go(func() {
			for failures[i] == nil {
				select {
				case <-done:
					return
				default:
					failures[i] = e.Client.Create(e.T.Context(), Ask("probe", "1G", 1, "l"), client.DryRunAll)
				}
			}
		})
	}
	defer func() {
		close(done)
		running.Wait()
		if err := errors.Join(failures...); err != nil {
			e.T.Error(err)
		}
	}()
	f()
}

func TestAReplicaThatStopsFailsNoRequest(t *testing.T) {
	t.Parallel()
	e := Running(t)
	for range 6 {
		leaving := e.Pods()[0]
		e.StartStandby(direct())
		askingTheWebhook(e, 4, func() {
			e.Must(e.WaitForWebhook(t.Context()))
			leaving.Signal(syscall.SIGTERM)
			receive(e, leaving.Done())
		})
	}
}

func TestAReplicaThatStopsWaitsForALateRequest(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	leaving := e.StartLeader(direct()) // which the API server has no cause to connect to
	connection, err := leaving.DialWebhook(t.Context(), host, trusted(e))
	e.Must(err)
	defer connection.Close()
	leaving.Signal(syscall.SIGTERM)
	e.EventuallyRefused(func() error { return leaving.Ready(t.Context()) }, "webhook failed")

	select {
	case <-leaving.Done():
		t.Fatal("it has stopped with a connection open")
	case <-time.After(1500 * time.Millisecond): // how late the request is
	}
	_, err = io.WriteString(connection, "POST /validate-wayleave-dev-v1alpha1-link HTTP/1.1\r\nHost: "+host+"\r\n\r\n")
	e.Must(err)
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	e.Must(err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK || !response.Close {
		t.Errorf("the answer is %s, and its closing the connection is %t", response.Status, response.Close)
	}
	receive(e, leaving.Done())
	e.Says(leaving.Log(), `"connectionsLeft":0`)
}

func TestForgedGrantsAreRepaired(t *testing.T) {
	t.Parallel()
	e := bypassed(t)
	e.Broken = history.ErrOverbooked // by the forger
	e.StartLeader(direct(noWebhook))
	e.Links("1G", "l")
	honest := e.Decide(Ask("honest", "1G", 100, "l"), v1alpha1.ReasonFits)
	for _, tc := range []struct {
		name, grant string
		want        v1alpha1.Reason
	}{
		{"too-much", `"path":["l"],"bandwidth":"1G"`, v1alpha1.ReasonCapacityReduced},
		{"absurd", `"path":["l"],"bandwidth":"9999E"`, v1alpha1.ReasonCapacityReduced},
		{"twice", `"path":["l","l"],"bandwidth":"1k"`, v1alpha1.ReasonInvalidGrant},
		{"nothing", `"path":["l"],"bandwidth":-1`, v1alpha1.ReasonInvalidGrant},
	} {
		forged := e.Decide(Ask(tc.name, "1G", 1, "nowhere"), v1alpha1.ReasonLinkNotFound)
		e.Do("patch pres " + tc.name + ` --subresource=status --type=merge -p {"status":{"phase":"Admitted","grant":{` +
			tc.grant + `,"cost":1,"startTime":"2020-01-01T00:00:00Z"}}}`)
		e.Await(forged, tc.want)
	}
	e.Await(honest, v1alpha1.ReasonFits)
}
