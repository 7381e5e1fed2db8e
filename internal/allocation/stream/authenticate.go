package stream

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apiserver/pkg/authentication/serviceaccount"
	authenticationclient "k8s.io/client-go/kubernetes/typed/authentication/v1"

	"wayleave.dev/wayleave/internal/allocation"
)

// concurrentReviews keeps a fleet that connects at once from crowding out the controller's other requests.
const concurrentReviews = 32

// authenticator asks the API server whose token a stream has.
type authenticator struct {
	reviews authenticationclient.TokenReviewInterface
	// agent is the user name of the agents' service account.
	agent string
	slots *semaphore.Weighted
}

// nodeOf returns the node of the agent that has opened a stream.
func (a authenticator) nodeOf(ctx context.Context) (allocation.NodeName, error) {
	headers := metadata.ValueFromIncomingContext(ctx, tokenHeader)
	if len(headers) != 1 {
		return "", status.Error(codes.Unauthenticated, "a token is required")
	}
	if err := a.slots.Acquire(ctx, 1); err != nil {
		return "", status.FromContextError(err).Err()
	}
	defer a.slots.Release(1)
	review, err := a.reviews.Create(ctx, &authenticationv1.TokenReview{
		Spec: authenticationv1.TokenReviewSpec{Token: strings.TrimPrefix(headers[0], tokenPrefix), Audiences: []string{Audience}},
	}, metav1.CreateOptions{})
	if err != nil {
		return "", status.Errorf(codes.Unavailable, "cannot review the token: %v", err)
	}
	user := review.Status.User
	switch nodes := user.Extra[serviceaccount.NodeNameKey]; {
	case !review.Status.Authenticated || !slices.Contains(review.Status.Audiences, Audience):
		return "", status.Errorf(codes.Unauthenticated, "the token is not valid for the audience %s", Audience)
	case user.Username != a.agent:
		return "", status.Errorf(codes.PermissionDenied, "the token is that of %s, and not of %s", user.Username, a.agent)
	case len(nodes) != 1:
		return "", status.Error(codes.PermissionDenied, "the token names no node")
	default:
		return allocation.NodeName(nodes[0]), nil
	}
}
