package leader

import (
	"context"
	"errors"
	"fmt"
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime/schema"

	"wayleave.dev/wayleave/controllers/decider/commit"
)

func TestOnlyARefusalProvesThatAWriteWillNotLand(t *testing.T) {
	var resource schema.GroupResource
	for _, tc := range []struct {
		err  error
		want commit.Outcome
	}{
		{nil, commit.Stored},
		{apierrors.NewConflict(resource, "r", errors.New("changed")), commit.Conflict},
		{fmt.Errorf("wrapped: %w", apierrors.NewNotFound(resource, "r")), commit.Conflict},
		{apierrors.NewTooManyRequests("busy", 1), commit.Throttled},
		{apierrors.NewForbidden(resource, "r", errors.New("a webhook says no")), commit.Refused},
		{apierrors.NewInternalError(errors.New("etcdserver: request is too large")), commit.Refused},
		{apierrors.NewInternalError(errors.New("etcdserver: request timed out")), commit.Unknown},
		{apierrors.NewTimeoutError("slow", 1), commit.Unknown},
		{context.DeadlineExceeded, commit.Unknown},
	} {
		if got := outcomeOf(tc.err); got != tc.want {
			t.Errorf("%v: got %d, want %d", tc.err, got, tc.want)
		}
	}
}
