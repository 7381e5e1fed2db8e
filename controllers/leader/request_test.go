package leader

import (
	"context"
	"errors"
	"fmt"
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime/schema"

	"wayleave.dev/wayleave/controllers/decider"
)

func TestOnlyARefusalProvesThatAWriteWillNotLand(t *testing.T) {
	var resource schema.GroupResource
	for _, tc := range []struct {
		err  error
		want decider.Outcome
	}{
		{nil, decider.Stored},
		{apierrors.NewConflict(resource, "r", errors.New("changed")), decider.Conflict},
		{fmt.Errorf("wrapped: %w", apierrors.NewNotFound(resource, "r")), decider.Conflict},
		{apierrors.NewTooManyRequests("busy", 1), decider.Throttled},
		{apierrors.NewForbidden(resource, "r", errors.New("a webhook says no")), decider.Refused},
		{apierrors.NewInternalError(errors.New("etcdserver: request is too large")), decider.Refused},
		{apierrors.NewInternalError(errors.New("etcdserver: request timed out")), decider.Unknown},
		{apierrors.NewTimeoutError("slow", 1), decider.Unknown},
		{context.DeadlineExceeded, decider.Unknown},
	} {
		if got := outcomeOf(tc.err); got != tc.want {
			t.Errorf("%v: got %d, want %d", tc.err, got, tc.want)
		}
	}
}
