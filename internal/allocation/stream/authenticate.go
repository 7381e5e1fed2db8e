package stream

import (
	"context"
	"net"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apiserver/pkg/authentication/serviceaccount"
	authenticationclient "k8s.io/client-go/kubernetes/typed/authentication/v1"
	"k8s.io/utils/lru"

	"wayleave.dev/wayleave/internal/allocation"
)

// concurrentReviews keeps a fleet that connects at once from crowding out the controller's other requests.
const concurrentReviews = 32

// Any pod can connect. So that its bad tokens keep no agent waiting, each address may fail only so often.
const (
	failuresPerSecond, failureBurst = 5, 20
	addressesRemembered             = 4096
)

// authenticator asks the API server whose token a stream has.
type authenticator struct {
	reviews authenticationclient.TokenReviewInterface
	// agent is the user name of the agents' service account.
	agent string
	slots *semaphore.Weighted
	// failures holds a rate.Limiter for each address that has failed.
	failures *lru.Cache
}

// failuresOf returns the limiter of a stream's address, and a function that charges it with a failure.
func (a authenticator) failuresOf(ctx context.Context) (limiter *rate.Limiter, charge func()) {
	var host string
	if caller, ok := peer.FromContext(ctx); ok {
		host, _, _ = net.SplitHostPort(caller.Addr.String()) // it is a TCP address
	}
	limiter = rate.NewLimiter(failuresPerSecond, failureBurst)
	if known, ok := a.failures.Get(host); ok {
		limiter = known.(*rate.Limiter)
	}
	return limiter, func() {
		limiter.Allow()
		a.failures.Add(host, limiter)
	}
}

// nodeOf returns the node of the agent that has opened a stream.
func (a authenticator) nodeOf(ctx context.Context) (_ allocation.NodeName, err error) {
	headers := metadata.ValueFromIncomingContext(ctx, tokenHeader)
	if len(headers) != 1 {
		return "", status.Error(codes.Unauthenticated, "a token is required")
	}
	if err := a.slots.Acquire(ctx, 1); err != nil {
		return "", status.FromContextError(err).Err()
	}
	defer a.slots.Release(1)
	failures, charge := a.failuresOf(ctx)
	if failures.Tokens() < 1 {
		return "", status.Error(codes.ResourceExhausted, "too many tokens from this address have been refused")
	}
	defer func() {
		// The API server's own failure is not the caller's, but a review that the caller gave up on has cost as much as any.
		if err != nil && (status.Code(err) != codes.Unavailable || ctx.Err() != nil) {
			charge()
		}
	}()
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
