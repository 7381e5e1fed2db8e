package slim

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	utilnet "k8s.io/apimachinery/pkg/util/net"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"
	"k8s.io/klog/v2"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/internal/jsonwalk"
)

// reconnecting is as patient as the watch of client-go.
var reconnecting = wait.Backoff{Duration: time.Second, Steps: 11}

// WatchReservations watches those of every namespace, with only the metadata that Reservation keeps.
//
// The watch of client-go goes over each event ten times, and builds its labels, annotations and
// managed fields. That would be the largest part of the work for a decision.
func WatchReservations(ctx context.Context, request *rest.Request, options metav1.ListOptions) (watch.Interface, error) {
	options.Watch = true
	request = request.SpecificallyVersionedParams(&options, metav1.ParameterCodec, metav1.SchemeGroupVersion).SetHeader("Accept", runtime.ContentTypeJSON)
	body, err := open(ctx, request, reconnecting)
	if err != nil {
		return nil, err
	}
	reporter := apierrors.NewClientErrorReporter(http.StatusInternalServerError, http.MethodGet, "ClientWatchDecoding")
	return watch.NewStreamWatcherWithLogger(klog.FromContext(ctx), events{json.NewDecoder(body), body}, reporter), nil
}

// open tries again if the connection is lost, and at last returns a stream with no events.
// An informer resumes after that, where an error would have it list everything anew.
func open(ctx context.Context, request *rest.Request, tries wait.Backoff) (body io.ReadCloser, err error) {
	interrupted := wait.ExponentialBackoffWithContext(ctx, tries, func(ctx context.Context) (bool, error) {
		body, err = request.Stream(ctx)
		return !connectionLost(err), nil
	})
	if connectionLost(err) {
		return http.NoBody, ctx.Err()
	}
	return body, cmp.Or(err, interrupted)
}

func connectionLost(err error) bool { return utilnet.IsProbableEOF(err) || utilnet.IsTimeout(err) }

// events is a watch.Decoder.
type events struct {
	stream *json.Decoder
	body   io.Closer
}

func (e events) Close() { e.body.Close() }

// Decode relies on the API server's writing an event's type before its object, and fails otherwise.
func (e events) Decode() (kind watch.EventType, object runtime.Object, err error) {
	err = jsonwalk.Within(e.stream, func() error {
		switch field, err := e.stream.Token(); {
		case err != nil:
			return err
		case field == "type":
			return e.stream.Decode(&kind)
		case field == "object":
			object, err = e.object(kind)
			return err
		default:
			return jsonwalk.Skip(e.stream)
		}
	})
	if err == nil && object == nil {
		err = errors.New("a watch event has no object")
	}
	return kind, object, err
}

func (e events) object(kind watch.EventType) (runtime.Object, error) {
	var whole runtime.Object
	switch kind {
	case watch.Added, watch.Modified, watch.Deleted:
		return e.reservation()
	case watch.Bookmark: // an annotation marks the end of the initial events
		whole = &v1alpha1.PathReservation{}
	case watch.Error:
		whole = &metav1.Status{}
	default:
		return nil, fmt.Errorf("a watch event has the type %q before its object", kind)
	}
	return whole, e.stream.Decode(whole)
}

func (e events) reservation() (*v1alpha1.PathReservation, error) {
	r := &v1alpha1.PathReservation{}
	wire := struct {
		Metadata struct {
			Namespace         string       `json:"namespace"`
			Name              string       `json:"name"`
			UID               types.UID    `json:"uid"`
			ResourceVersion   string       `json:"resourceVersion"`
			Generation        int64        `json:"generation"`
			CreationTimestamp metav1.Time  `json:"creationTimestamp"`
			DeletionTimestamp *metav1.Time `json:"deletionTimestamp"`
		} `json:"metadata"`
		Spec   *v1alpha1.PathReservationSpec   `json:"spec"`
		Status *v1alpha1.PathReservationStatus `json:"status"`
	}{Spec: &r.Spec, Status: &r.Status}
	err := e.stream.Decode(&wire)
	m := &wire.Metadata
	r.ObjectMeta = metav1.ObjectMeta{
		Namespace: m.Namespace, Name: m.Name, UID: m.UID, ResourceVersion: m.ResourceVersion, Generation: m.Generation,
		CreationTimestamp: m.CreationTimestamp, DeletionTimestamp: m.DeletionTimestamp,
	}
	return r, err
}
