package leader

import (
	"context"
	"errors"

	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/uuid"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/controllers/decider/fence"
)

const (
	fenceName = "wayleave-fence"
	// intentsAnnotation lists the writes that the fence's holder may have under way.
	intentsAnnotation = "wayleave.dev/intents"
)

// errDeposed ends the term of a leader whose fence has been taken.
var errDeposed = errors.New("another process has taken over the decisions")

// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,verbs=create,namespace=system
// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,verbs=get;update,namespace=system,resourceNames=wayleave-fence;wayleave-leader

// fenceLease keeps two processes that both believe they lead from both granting capacity.
//
// Leader election is not enough: a process may freeze between checking its lease and writing. So
// before any status write, the leader declares in the fence which version of the object it
// means to overwrite. A successor seizes the fence, which makes every later declaration
// fail, and moves each declared object past that version, which makes every write already
// under way fail. Only then does it decide.
type fenceLease struct {
	reader   client.Reader
	writer   client.Writer
	identity string
	lease    coordinationv1.Lease
}

func newFenceLease(reader client.Reader, writer client.Writer, namespace string) *fenceLease {
	return &fenceLease{
		reader: reader, writer: writer, identity: string(uuid.NewUUID()),
		lease: coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fenceName}},
	}
}

// seize takes the fence. What the predecessor declared stays declared, since this process
// may itself die before it has voided those writes.
func (f *fenceLease) seize(ctx context.Context) error {
	lease, err := f.read(ctx)
	if client.IgnoreNotFound(err) != nil {
		return err
	}
	lease.Spec.HolderIdentity = &f.identity
	if err == nil {
		err = f.writer.Update(ctx, lease)
	} else {
		err = f.writer.Create(ctx, lease)
	}
	if err == nil {
		f.lease = *lease
	}
	return err
}

// declare replaces the intents. It returns errDeposed if the fence was seized.
func (f *fenceLease) declare(ctx context.Context, intents fence.Intents) error {
	lease := f.lease.DeepCopy()
	metav1.SetMetaDataAnnotation(&lease.ObjectMeta, intentsAnnotation, intents.String())
	if len(lease.ManagedFields) > 0 {
		// This stops the tracking of field managers, which is much of an update's cost to the API server.
		lease.ManagedFields = []metav1.ManagedFieldsEntry{{}}
	}
	err := f.writer.Update(ctx, lease)
	if err == nil {
		f.lease = *lease
	}
	if !apierrors.IsConflict(err) && !apierrors.IsNotFound(err) {
		return err
	}

	// The conflict may come from this process's own earlier update, if its reply was lost.
	current, readErr := f.read(ctx)
	if client.IgnoreNotFound(readErr) != nil {
		return readErr
	}
	if ptr.Deref(current.Spec.HolderIdentity, "") != f.identity {
		return errDeposed
	}
	f.lease = *current
	return err
}

func (f *fenceLease) read(ctx context.Context) (*coordinationv1.Lease, error) {
	lease := &coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: f.lease.Namespace, Name: f.lease.Name}}
	return lease, f.reader.Get(ctx, client.ObjectKeyFromObject(lease), lease)
}

func (f *fenceLease) intents() fence.Intents {
	return fence.Parse(f.lease.Annotations[intentsAnnotation])
}

// secret returns the Lease's UID. It is random, outlasts every leader, and can be read only in the
// controller's own namespace.
func (f *fenceLease) secret() []byte { return []byte(f.lease.UID) }
