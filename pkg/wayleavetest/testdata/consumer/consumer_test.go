package consumer

import (
	"context"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/pkg/wayleavetest"
)

func TestBackupIsAdmitted(t *testing.T) {
	env := wayleavetest.Start(t)

	link := &v1alpha1.Link{
		ObjectMeta: metav1.ObjectMeta{Name: "uplink"},
		Spec:       v1alpha1.LinkSpec{Capacity: resource.MustParse("10G")},
	}
	backup := &v1alpha1.PathReservation{
		ObjectMeta: metav1.ObjectMeta{Namespace: "default", Name: "backup"},
		Spec:       v1alpha1.PathReservationSpec{Path: []v1alpha1.LinkName{"uplink"}, Bandwidth: resource.MustParse("4G")},
	}
	for _, object := range []client.Object{link, backup} {
		if err := env.Client.Create(t.Context(), object); err != nil {
			t.Fatal(err)
		}
	}

	if err := wait.PollUntilContextTimeout(t.Context(), 50*time.Millisecond, time.Minute, true, func(ctx context.Context) (bool, error) {
		err := env.Client.Get(ctx, client.ObjectKeyFromObject(backup), backup)
		return backup.Status.Phase == v1alpha1.PhaseAdmitted, err
	}); err != nil {
		t.Fatalf("the backup is %s: %v", backup.Status.Phase, err)
	}
}
