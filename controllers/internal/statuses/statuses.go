// Package statuses replaces the status of Links, quotas and reservations, always on a condition.
package statuses

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/version"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// +kubebuilder:rbac:groups=wayleave.dev,resources=links/status;pathreservations/status;reservationquotas/status,verbs=update;patch

// Manager is the controller's name as a field manager and as a source of events.
const Manager = "wayleave"

// The resources.
var (
	LinkResource        = v1alpha1.GroupVersion.WithResource("links")
	ReservationResource = v1alpha1.GroupVersion.WithResource("pathreservations")
	QuotaResource       = v1alpha1.GroupVersion.WithResource("reservationquotas")
)

// Client sends each write once, so that a refusal proves that it did not take effect.
type Client struct {
	api rest.Interface
	// mayUpdate is set if an update will do, which costs the API server less than a patch.
	mayUpdate bool
}

// updatesFrom is the first version of Kubernetes at which an update will do. The cache keeps no
// labels or annotations, and before 1.36 an update of the status that leaves those out takes
// them from their field managers. One API server of a cluster may be a version behind another.
var updatesFrom = version.MajorMinor(1, 37)

// NewClient returns a Client on a manager's connection.
func NewClient(mgr ctrl.Manager) (Client, error) {
	server, err := discovery.NewDiscoveryClientForConfigAndClient(mgr.GetConfig(), mgr.GetHTTPClient())
	if err != nil {
		return Client{}, err
	}
	info, err := server.ServerVersion()
	if err != nil {
		return Client{}, fmt.Errorf("reading the version of Kubernetes: %w", err)
	}
	running, unknown := version.ParseGeneric(info.GitVersion)
	api, err := NewREST(mgr.GetConfig(), mgr.GetHTTPClient())
	return Client{api: api, mayUpdate: unknown == nil && running.AtLeast(updatesFrom)}, err
}

// NewREST returns a client for Wayleave's API group that decodes metadata only.
func NewREST(config *rest.Config, connection *http.Client) (rest.Interface, error) {
	config = metadata.ConfigFor(config)
	config.APIPath, config.GroupVersion, config.ContentType = "/apis", &v1alpha1.GroupVersion, runtime.ContentTypeJSON
	config.AcceptContentTypes = "application/vnd.kubernetes.protobuf;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json"
	return rest.RESTClientForConfigAndClient(config, connection)
}

// WriteLink replaces a Link's status, if it is still at the version given.
func (c Client) WriteLink(ctx context.Context, link *v1alpha1.Link, status *v1alpha1.LinkStatus) error {
	return atVersion(c, LinkResource, v1alpha1.LinkKind, link, status).Do(ctx).Error()
}

// WriteQuota replaces a quota's status, if it is still at the version given.
func (c Client) WriteQuota(ctx context.Context, quota *v1alpha1.ReservationQuota, status *v1alpha1.ReservationQuotaStatus) error {
	return atVersion(c, QuotaResource, v1alpha1.ReservationQuotaKind, quota, status).Do(ctx).Error()
}

// WriteAtVersion replaces a reservation's status, if it is still at the version given. It
// returns the version that the write created.
func (c Client) WriteAtVersion(
	ctx context.Context, r *v1alpha1.PathReservation, status *v1alpha1.PathReservationStatus,
) (*v1alpha1.PathReservation, error) {
	var reply metav1.PartialObjectMetadata
	if err := atVersion(c, ReservationResource, v1alpha1.PathReservationKind, r, status).Do(ctx).Into(&reply); err != nil {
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

type anyStatus interface {
	*v1alpha1.LinkStatus | *v1alpha1.PathReservationStatus | *v1alpha1.ReservationQuotaStatus
}

func step[Value string | anyStatus](op, path string, value Value) operation {
	text, _ := json.Marshal(value) // these types always can be
	return operation{op, path, text}
}

// atVersion returns a request that fails with a conflict on any other version of the object.
func atVersion[Status anyStatus](
	c Client, resource schema.GroupVersionResource, kind string, object metav1.Object, status Status,
) *rest.Request {
	if !c.mayUpdate {
		return c.patch(resource, object, step("replace", "/metadata/resourceVersion", object.GetResourceVersion()), step("add", "/status", status))
	}
	body, _ := json.Marshal(struct {
		metav1.TypeMeta
		Metadata metav1.ObjectMeta `json:"metadata"`
		Status   Status            `json:"status"`
	}{
		metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: kind},
		metav1.ObjectMeta{Namespace: object.GetNamespace(), Name: object.GetName(), ResourceVersion: object.GetResourceVersion()},
		status,
	})
	return toStatus(c.api.Put().SetHeader("Content-Type", runtime.ContentTypeJSON), resource, object).Body(body)
}

func (c Client) patch(resource schema.GroupVersionResource, object metav1.Object, operations ...operation) *rest.Request {
	body, _ := json.Marshal(operations)
	return toStatus(c.api.Patch(types.JSONPatchType), resource, object).Body(body)
}

func toStatus(request *rest.Request, resource schema.GroupVersionResource, object metav1.Object) *rest.Request {
	return request.NamespaceIfScoped(object.GetNamespace(), object.GetNamespace() != "").
		Resource(resource.Resource).Name(object.GetName()).SubResource("status").
		// Checking for unknown fields, which a typed status cannot have, is a second decoding.
		Param("fieldManager", Manager).Param("fieldValidation", metav1.FieldValidationIgnore).MaxRetries(0)
}
