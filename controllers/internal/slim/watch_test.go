package slim

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"

	"wayleave.dev/wayleave/api/v1alpha1"
)

const stored = `{"apiVersion":"wayleave.dev/v1alpha1","kind":"PathReservation","metadata":{
	"namespace":"team","name":"r","uid":"u","resourceVersion":"7","generation":2,"generateName":"r-",
	"creationTimestamp":"2030-01-01T00:00:00Z","deletionTimestamp":"2030-01-02T00:00:00Z","finalizers":["example.com/f"],
	"labels":{"name":"x"},"annotations":{"uid":"\"},{\"type\":\"DELETED\""},"managedFields":[{"fieldsV1":{"f:spec":{}}}]},
	"spec":{"from":"a","to":"b","linkSelector":{"matchLabels":{"Tier":"wan","tier":"lan"}},"bandwidth":1000,"cost":5,"duration":"1h"},
	"status":{"phase":"Admitted","observedGeneration":2,"grant":{"path":["l"],"bandwidth":"1k","cost":5,"startTime":"2030-01-01T00:00:00Z"},
	"conditions":[{"type":"Ready","status":"True","reason":"Fits","message":"m","lastTransitionTime":"2030-01-01T00:00:00Z"}]}}`

func event(kind watch.EventType, object string) string {
	return fmt.Sprintf(`{"type":%q,"object":%s}`+"\n", kind, object)
}

// server returns a client of an API server that gives every request one answer.
func server(t *testing.T, answer http.HandlerFunc) rest.Interface {
	t.Helper()
	listening := httptest.NewServer(answer)
	t.Cleanup(listening.Close)
	scheme := runtime.NewScheme()
	if err := v1alpha1.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	api, err := rest.RESTClientFor(&rest.Config{Host: listening.URL, QPS: -1, ContentConfig: rest.ContentConfig{
		GroupVersion: &v1alpha1.GroupVersion, NegotiatedSerializer: serializer.NewCodecFactory(scheme).WithoutConversion(),
	}})
	if err != nil {
		t.Fatal(err)
	}
	return api
}

func streaming(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", runtime.ContentTypeJSON)
		fmt.Fprint(w, text)
	}
}

// cached returns the events of a watch, as the cache would keep them.
func cached(t *testing.T, w watch.Interface, err error) (all []watch.Event) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	for e := range w.ResultChan() {
		if r, ok := e.Object.(*v1alpha1.PathReservation); ok && e.Type != watch.Bookmark {
			Reservation(r)
		}
		e.Object.GetObjectKind().SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(""))
		all = append(all, e)
	}
	return all
}

func TestTheWatchAgreesWithThatOfClientGo(t *testing.T) {
	const bookmark = `{"apiVersion":"wayleave.dev/v1alpha1","kind":"PathReservation",
		"metadata":{"resourceVersion":"8","annotations":{"k8s.io/initial-events-end":"true"}}}`
	const expired = `{"apiVersion":"v1","kind":"Status","status":"Failure","reason":"Expired","code":410,"details":{"retryAfterSeconds":1}}`
	api := server(t, streaming(event(watch.Added, stored)+event(watch.Bookmark, bookmark)+event(watch.Modified, stored)+
		`{"type":"DELETED","newer":{"object":1},"object":`+stored+`}`+event(watch.Error, expired)))

	theirs, err := api.Get().Watch(t.Context())
	want := cached(t, theirs, err)
	ours, err := WatchReservations(t.Context(), api.Get(), metav1.ListOptions{})
	got := cached(t, ours, err)
	if diff := cmp.Diff(want, got); diff != "" || len(got) != 5 || !apierrors.IsResourceExpired(apierrors.FromObject(got[4].Object)) {
		t.Errorf("got %d events:\n%s", len(got), diff)
	}
}

func TestTheWatchAsksForWhatTheInformerDoes(t *testing.T) {
	asked := make(chan url.Values, 1)
	api := server(t, func(_ http.ResponseWriter, request *http.Request) { asked <- request.URL.Query() })
	w, err := WatchReservations(t.Context(), api.Get(), metav1.ListOptions{
		ResourceVersion: "7", ResourceVersionMatch: metav1.ResourceVersionMatchNotOlderThan,
		AllowWatchBookmarks: true, SendInitialEvents: new(true), TimeoutSeconds: new(int64(300)),
	})
	cached(t, w, err)
	const want = "allowWatchBookmarks=true&resourceVersion=7&resourceVersionMatch=NotOlderThan&sendInitialEvents=true&timeoutSeconds=300&watch=true"
	if got := (<-asked).Encode(); got != want {
		t.Errorf("it asked for %s", got)
	}
}

func TestAnEventThatIsCutShortIsNotDelivered(t *testing.T) {
	whole := strings.TrimSpace(event(watch.Added, stored))
	for length := range len(whole) {
		if _, _, err := (events{stream: json.NewDecoder(strings.NewReader(whole[:length]))}).Decode(); err == nil {
			t.Fatalf("%q was read with no error", whole[:length])
		}
	}
}

func TestAMalformedEventEndsTheWatchWithAnError(t *testing.T) {
	for name, text := range map[string]string{
		"no object":             `{"type":"ADDED"}`,
		"an unknown type":       event("RENAMED", stored),
		"the object first":      `{"object":` + stored + `,"type":"ADDED"}`,
		"a field of wrong type": event(watch.Added, `{"spec":{"cost":"five"}}`),
	} {
		w, err := WatchReservations(t.Context(), server(t, streaming(text+event(watch.Added, stored))).Get(), metav1.ListOptions{})
		if got := cached(t, w, err); len(got) != 1 || got[0].Type != watch.Error {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestOnlyALostConnectionIsTriedAgain(t *testing.T) {
	var requests atomic.Int32
	hangingUp := func(times int32, then http.HandlerFunc) *rest.Request {
		requests.Store(0)
		return server(t, func(w http.ResponseWriter, request *http.Request) {
			if requests.Add(1) <= times {
				panic(http.ErrAbortHandler)
			}
			then(w, request)
		}).Get()
	}
	w, err := WatchReservations(t.Context(), hangingUp(1, streaming(event(watch.Added, stored))), metav1.ListOptions{})
	if got := cached(t, w, err); len(got) != 1 || got[0].Type != watch.Added {
		t.Errorf("after a lost connection, got %v", got)
	}
	body, err := open(t.Context(), hangingUp(100, nil), wait.Backoff{Steps: 3})
	if err != nil || requests.Load() != 3 {
		t.Fatalf("%d lost connections gave %v", requests.Load(), err)
	}
	if _, _, err := (events{json.NewDecoder(body), body}).Decode(); !errors.Is(err, io.EOF) {
		t.Errorf("after those the watch ends with %v, and not as one that is to be resumed", err)
	}
	refuse := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) }
	if _, err := WatchReservations(t.Context(), hangingUp(0, refuse), metav1.ListOptions{}); !apierrors.IsForbidden(err) || requests.Load() != 1 {
		t.Errorf("%d refusals gave %v", requests.Load(), err)
	}
}
