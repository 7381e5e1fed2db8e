// Package statuses writes the status of Links and reservations.
package statuses

import (
	"context"
	"encoding/json"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Manager is the controller's name as a field manager and as a source of events.
const Manager = "wayleave"

// The resources.
var (
	LinkResource        = v1alpha1.GroupVersion.WithResource("links")
	ReservationResource = v1alpha1.GroupVersion.WithResource("pathreservations")
)

// Client replaces an object's status, on condition that the object is still at the
// version given. It sends no spec, and has only metadata sent back, which costs the API
// server less than a patch or a whole update does. The metadata goes along unchanged, since
// older API servers would take its absence as a change of who owns the labels.
type Client struct{ api rest.Interface }

// NewClient returns a Client on a manager's connection.
func NewClient(mgr ctrl.Manager) (Client, error) {
	config := metadata.ConfigFor(mgr.GetConfig())
	config.APIPath, config.GroupVersion, config.ContentType = "/apis", &v1alpha1.GroupVersion, runtime.ContentTypeJSON
	config.AcceptContentTypes = "application/vnd.kubernetes.protobuf;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json"
	api, err := rest.RESTClientForConfigAndClient(config, mgr.GetHTTPClient())
	return Client{api}, err
}

// WriteReservation returns the version that the write created.
func (c Client) WriteReservation(
	ctx context.Context, r *v1alpha1.PathReservation, status v1alpha1.PathReservationStatus,
) (*v1alpha1.PathReservation, error) {
	version, err := replaceStatus(ctx, c.api, ReservationResource.Resource, v1alpha1.PathReservationKind, &r.ObjectMeta, status)
	if err != nil {
		return nil, err
	}
	written := *r
	written.ResourceVersion, written.Status = version, status
	return &written, nil
}

// WriteLink replaces a Link's status.
func (c Client) WriteLink(ctx context.Context, link *v1alpha1.Link, status v1alpha1.LinkStatus) error {
	_, err := replaceStatus(ctx, c.api, LinkResource.Resource, v1alpha1.LinkKind, &link.ObjectMeta, status)
	return err
}

func replaceStatus[Status v1alpha1.PathReservationStatus | v1alpha1.LinkStatus](
	ctx context.Context, api rest.Interface, resource, kind string, object *metav1.ObjectMeta, status Status,
) (version string, err error) {
	body, err := json.Marshal(struct {
		metav1.TypeMeta
		Metadata metav1.ObjectMeta `json:"metadata"`
		Status   Status            `json:"status"`
	}{
		metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: kind},
		*object,
		status,
	})
	if err != nil {
		return "", err
	}
	var written metav1.PartialObjectMetadata
	err = api.Put().NamespaceIfScoped(object.Namespace, object.Namespace != "").Resource(resource).Name(object.Name).SubResource("status").
		Param("fieldManager", Manager).SetHeader("Content-Type", runtime.ContentTypeJSON).Body(body).Do(ctx).Into(&written)
	return written.ResourceVersion, err
}
