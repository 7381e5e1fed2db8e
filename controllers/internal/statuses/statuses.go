// Package statuses replaces the status of Links and reservations, always on a condition.
//
// It patches, because the cache keeps no labels or annotations. Before Kubernetes 1.36, an
// update of the status that leaves those out takes them from their field managers.
package statuses

import (
	"context"
	"encoding/json"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=links/status;pathreservations/status,verbs=update;patch

// Manager is the controller's name as a field manager and as a source of events.
const Manager = "wayleave"

// The resources.
var (
	LinkResource        = v1alpha1.GroupVersion.WithResource("links")
	ReservationResource = v1alpha1.GroupVersion.WithResource("pathreservations")
)

// Client sends each write once, so that a refusal proves that it did not take effect.
type Client struct{ api rest.Interface }

// NewClient returns a Client on a manager's connection.
func NewClient(mgr ctrl.Manager) (Client, error) {
	api, err := NewREST(mgr)
	return Client{api}, err
}

// NewREST returns a client for Wayleave's API group that decodes metadata only.
func NewREST(mgr ctrl.Manager) (rest.Interface, error) {
	config := metadata.ConfigFor(mgr.GetConfig())
	config.APIPath, config.GroupVersion, config.ContentType = "/apis", &v1alpha1.GroupVersion, runtime.ContentTypeJSON
	config.AcceptContentTypes = "application/vnd.kubernetes.protobuf;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json"
	return rest.RESTClientForConfigAndClient(config, mgr.GetHTTPClient())
}

// WriteLink replaces a Link's status, if it is still at the version given.
func (c Client) WriteLink(ctx context.Context, link *v1alpha1.Link, status *v1alpha1.LinkStatus) error {
	return c.patch(LinkResource, link, atVersion(link), step("add", "/status", status)).Do(ctx).Error()
}

// WriteAtVersion replaces a reservation's status, if it is still at the version given. It
// returns the version that the write created.
func (c Client) WriteAtVersion(
	ctx context.Context, r *v1alpha1.PathReservation, status *v1alpha1.PathReservationStatus,
) (*v1alpha1.PathReservation, error) {
	var reply metav1.PartialObjectMetadata
	if err := c.patch(ReservationResource, r, atVersion(r), step("add", "/status", status)).Do(ctx).Into(&reply); err != nil {
		return nil, err
	}
	written := *r
	written.ResourceVersion, written.Status = reply.ResourceVersion, *status
	return &written, nil
}

// WriteOverStatus replaces a reservation's status, if that is still as given, whatever else
// has changed. It returns the version that the write created.
func (c Client) WriteOverStatus(
	ctx context.Context, r *v1alpha1.PathReservation, status *v1alpha1.PathReservationStatus,
) (*v1alpha1.PathReservation, error) {
	result := c.patch(ReservationResource, r, step("test", "/metadata/uid", string(r.UID)), step("test", "/status", &r.Status), step("add", "/status", status)).
		SetHeader("Accept", runtime.ContentTypeJSON).Do(ctx)
	if err := result.Error(); err != nil {
		return nil, err
	}
	body, _ := result.Raw()
	var written v1alpha1.PathReservation
	return &written, json.Unmarshal(body, &written)
}

// operation is one step of a JSON patch.
type operation struct {
	Op    string          `json:"op"`
	Path  string          `json:"path"`
	Value json.RawMessage `json:"value"`
}

func step[Value string | *v1alpha1.LinkStatus | *v1alpha1.PathReservationStatus](op, path string, value Value) operation {
	text, _ := json.Marshal(value) // these types always can be
	return operation{op, path, text}
}

// atVersion makes a patch fail with a conflict on any other version.
func atVersion(object metav1.Object) operation {
	return step("replace", "/metadata/resourceVersion", object.GetResourceVersion())
}

func (c Client) patch(resource schema.GroupVersionResource, object metav1.Object, operations ...operation) *rest.Request {
	body, _ := json.Marshal(operations)
	return c.api.Patch(types.JSONPatchType).NamespaceIfScoped(object.GetNamespace(), object.GetNamespace() != "").
		Resource(resource.Resource).Name(object.GetName()).SubResource("status").
		// Checking for unknown fields, which a typed status cannot have, is a second decoding.
		Param("fieldManager", Manager).Param("fieldValidation", metav1.FieldValidationIgnore).MaxRetries(0).Body(body)
}
