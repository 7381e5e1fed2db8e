// Package statuses replaces the status of Wayleave's objects, always with a precondition.
package statuses

import (
	"context"
	"encoding/json"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Only the previous release updates a status. Its replicas share this role during an upgrade.
// +kubebuilder:rbac:groups=wayleave.dev,resources=links/status;pathreservations/status;reservationquotas/status,verbs=update;patch

// Manager is the controller's name as a field manager and as a source of events.
const Manager = "wayleave"

// Client sends each write once, so that a refusal proves that it did not take effect.
//
// It writes with JSON patches. The cache keeps no labels or annotations, and before Kubernetes 1.36
// an update of the status that omits them takes them from their field managers.
type Client struct{ api rest.Interface }

// NewClient returns a Client on a manager's connection. It asks for only metadata in replies.
func NewClient(mgr ctrl.Manager) (Client, error) {
	config := metadata.ConfigFor(mgr.GetConfig())
	config.APIPath, config.GroupVersion, config.ContentType = "/apis", &v1alpha1.GroupVersion, runtime.ContentTypeJSON
	config.AcceptContentTypes = "application/vnd.kubernetes.protobuf;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json"
	api, err := rest.RESTClientForConfigAndClient(config, mgr.GetHTTPClient())
	return Client{api}, err
}

// WriteLink replaces a Link's status, if it is still at the version given.
func (c Client) WriteLink(ctx context.Context, link *v1alpha1.Link, status *v1alpha1.LinkStatus) error {
	return atVersion(c, "links", link, status).Do(ctx).Error()
}

// WriteQuota replaces a quota's status, if it is still at the version given.
func (c Client) WriteQuota(ctx context.Context, quota *v1alpha1.ReservationQuota, status *v1alpha1.ReservationQuotaStatus) error {
	return atVersion(c, "reservationquotas", quota, status).Do(ctx).Error()
}

// WriteClaim replaces a claim's status, if it is still at the version given.
func (c Client) WriteClaim(ctx context.Context, claim *v1alpha1.BandwidthClaim, status *v1alpha1.BandwidthClaimStatus) error {
	return atVersion(c, "bandwidthclaims", claim, status).Do(ctx).Error()
}

// WriteAtVersion replaces a reservation's status, if it is still at the version given. It
// returns the version that the write created.
func (c Client) WriteAtVersion(
	ctx context.Context, r *v1alpha1.PathReservation, status *v1alpha1.PathReservationStatus,
) (*v1alpha1.PathReservation, error) {
	var reply metav1.PartialObjectMetadata
	if err := atVersion(c, "pathreservations", r, status).Do(ctx).Into(&reply); err != nil {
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
	result := c.patch("pathreservations", r, step("test", "/metadata/uid", string(r.UID)), step("test", "/status", &r.Status), step("add", "/status", status)).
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

type anyStatus interface {
	*v1alpha1.LinkStatus | *v1alpha1.PathReservationStatus | *v1alpha1.ReservationQuotaStatus | *v1alpha1.BandwidthClaimStatus
}

func step[Value string | anyStatus](op, path string, value Value) operation {
	text, _ := json.Marshal(value) // these types cannot fail to marshal
	return operation{op, path, text}
}

// atVersion returns a request that fails with a conflict on any other version of the object.
func atVersion[Status anyStatus](c Client, resource string, object metav1.Object, status Status) *rest.Request {
	return c.patch(resource, object, step("replace", "/metadata/resourceVersion", object.GetResourceVersion()), step("add", "/status", status))
}

func (c Client) patch(resource string, object metav1.Object, operations ...operation) *rest.Request {
	body, _ := json.Marshal(operations)
	return c.api.Patch(types.JSONPatchType).NamespaceIfScoped(object.GetNamespace(), object.GetNamespace() != "").
		Resource(resource).Name(object.GetName()).SubResource("status").
		// A typed status has no unknown fields, and checking for them would make the API server decode it twice.
		Param("fieldManager", Manager).Param("fieldValidation", metav1.FieldValidationIgnore).MaxRetries(0).Body(body)
}
