package controllers

import (
	"context"
	"encoding/json"
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/metadata"

	"wayleave.dev/wayleave/api/v1alpha1"
)

var (
	linkResource        = v1alpha1.GroupVersion.WithResource("links")
	reservationResource = v1alpha1.GroupVersion.WithResource("pathreservations")
)

// statusClient replaces an object's status, on condition that the object is still at the
// version given. It sends the status alone, and has only metadata sent back.
type statusClient struct{ api metadata.Interface }

// writeReservation returns the version that the write created.
func (c statusClient) writeReservation(
	ctx context.Context, r *v1alpha1.PathReservation, status v1alpha1.PathReservationStatus,
) (*v1alpha1.PathReservation, error) {
	version, err := replaceStatus(ctx, c.api, reservationResource, &r.ObjectMeta, status)
	if err != nil {
		return nil, err
	}
	written := *r
	written.ResourceVersion, written.Status = version, status
	return &written, nil
}

func (c statusClient) writeLink(ctx context.Context, link *v1alpha1.Link, status v1alpha1.LinkStatus) error {
	_, err := replaceStatus(ctx, c.api, linkResource, &link.ObjectMeta, status)
	return err
}

func replaceStatus[Status v1alpha1.PathReservationStatus | v1alpha1.LinkStatus](
	ctx context.Context, api metadata.Interface, resource schema.GroupVersionResource, object *metav1.ObjectMeta, status Status,
) (version string, err error) {
	value, err := json.Marshal(status)
	if err != nil {
		return "", err
	}
	patch := fmt.Appendf(nil, `[{"op":"replace","path":"/metadata/resourceVersion","value":%q},{"op":"add","path":"/status","value":%s}]`,
		object.ResourceVersion, value)
	written, err := api.Resource(resource).Namespace(object.Namespace).
		Patch(ctx, object.Name, types.JSONPatchType, patch, metav1.PatchOptions{FieldManager: name}, "status")
	if err != nil {
		return "", err
	}
	return written.ResourceVersion, nil
}
