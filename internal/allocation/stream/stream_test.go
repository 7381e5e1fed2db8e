package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	authenticationv1 "k8s.io/api/authentication/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/apiserver/pkg/authentication/serviceaccount"
	coordinationclient "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/utils/lru"

	"wayleave.dev/wayleave/internal/allocation"
)

// Tokens and changes of leader are tested on a real API server, in test/install.

// stubLeases passes on the Lease that is created, and counts watches, which deliver nothing.
type stubLeases struct {
	coordinationclient.LeaseInterface
	created mailbox[*coordinationv1.Lease]
	watches atomic.Int32
}

func (*stubLeases) Get(context.Context, string, metav1.GetOptions) (*coordinationv1.Lease, error) {
	return nil, apierrors.NewNotFound(schema.GroupResource{}, LeaseName)
}

func (s *stubLeases) Create(_ context.Context, lease *coordinationv1.Lease, _ metav1.CreateOptions) (*coordinationv1.Lease, error) {
	s.created.put(lease)
	return lease, nil
}

func (*stubLeases) List(context.Context, metav1.ListOptions) (*coordinationv1.LeaseList, error) {
	return &coordinationv1.LeaseList{}, nil
}

func (s *stubLeases) Watch(ctx context.Context, _ metav1.ListOptions) (watch.Interface, error) {
	s.watches.Add(1)
	defer s.watches.Add(-1)
	<-ctx.Done()
	return nil, ctx.Err()
}

// stubReviews takes every token for that of the agent on one node.
type stubReviews struct{ audiences []string }

func (s stubReviews) Create(_ context.Context, review *authenticationv1.TokenReview, _ metav1.CreateOptions) (*authenticationv1.TokenReview, error) {
	review.Status = authenticationv1.TokenReviewStatus{Authenticated: true, Audiences: s.audiences, User: authenticationv1.UserInfo{
		Username: "agent", Extra: map[string]authenticationv1.ExtraValue{serviceaccount.NodeNameKey: {"node"}},
	}}
	return review, nil
}

var idle = allocation.Report{"uplink": {}}

func start(t *testing.T, run func(context.Context) error) {
	var running task
	running.start(t.Context(), func(ctx context.Context) {
		if err := run(ctx); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(running.stop)
}

// serve starts a server that answers each report, and returns its endpoint.
func serve(t *testing.T, audiences ...string) endpoint {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	leases := &stubLeases{created: newMailbox[*coordinationv1.Lease]()}
	s := &Server{leases: leases, sessions: map[allocation.NodeName]*session{}, authenticator: authenticator{stubReviews{audiences}, "agent", semaphore.NewWeighted(1), lru.New(1)}}
	s.options = ServerOptions{Listener: listener, Report: func(node allocation.NodeName, _ allocation.Report) { s.Answer(node, allocation.Answer{}) }}
	start(t, s.Start)
	return endpointOf(<-leases.created)
}

func testClient(t *testing.T, leases *stubLeases, report allocation.Report) *Client {
	c := newClient(leases, filepath.Join(t.TempDir(), "token"))
	if err := os.WriteFile(c.tokenFile, []byte("token"), 0o600); err != nil {
		t.Fatal(err)
	}
	c.Report(report)
	return c
}

// ending returns why one stream ends.
func ending(t *testing.T, c *Client, leader endpoint) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return c.converse(ctx, leader)
}

func TestASilentAllocatorIsLeft(t *testing.T) {
	t.Parallel()
	c := testClient(t, nil, idle)
	if err := ending(t, c, serve(t, Audience)); err != errSilent || len(c.Answers()) == 0 { //nolint:errorlint // it is not wrapped
		t.Errorf("got %v, after %d answers", err, len(c.Answers()))
	}
}

func TestAnOversizedReportIsRefused(t *testing.T) {
	class := allocation.Class(strings.Repeat("x", maxReportBytes))
	c := testClient(t, nil, allocation.Report{"uplink": {Classes: map[allocation.Class]allocation.Usage{class: {}}}})
	if err := ending(t, c, serve(t, Audience)); status.Code(err) != codes.ResourceExhausted {
		t.Error(err)
	}
}

func TestAGatewayCanReportAllItsGrants(t *testing.T) {
	classes := map[allocation.Class]allocation.Usage{}
	for i := range 16_000 {
		classes[allocation.ClassOf(strings.Repeat("n", 63), fmt.Sprintf("%0100d", i))] = allocation.Usage{Sent: 1e9, HeldBack: true}
	}
	c := testClient(t, nil, allocation.Report{"uplink": {PerNode: true, Classes: classes}})
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		select {
		case <-c.Answers():
		case <-ctx.Done():
		}
		cancel()
	}()
	if err := c.converse(ctx, serve(t, Audience)); c.Err() != nil {
		t.Error(err)
	}
}

// An authenticator that knows nothing of audiences approves a token and names none.
func TestAReviewMustNameTheAudience(t *testing.T) {
	if err := ending(t, testClient(t, nil, idle), serve(t)); status.Code(err) != codes.Unauthenticated {
		t.Error(err)
	}
}

func TestANodeHasOneStream(t *testing.T) {
	leader, first, second := serve(t, Audience), testClient(t, nil, idle), testClient(t, nil, idle)
	start(t, func(ctx context.Context) error {
		select {
		case <-first.Answers():
			_ = second.converse(ctx, leader)
		case <-ctx.Done():
		}
		return nil
	})
	if err := ending(t, first, leader); status.Code(err) != codes.Aborted {
		t.Error(err)
	}
}

// endless is a stream that always has another report.
type endless struct {
	grpc.ServerStream
	report []byte
}

func (e endless) RecvMsg(message any) error { return codec{}.Unmarshal(e.report, message) }

func TestReportsArePaced(t *testing.T) {
	for size, most := range map[int]int{2: 100, maxReportBytes: 5} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			taken := 0
			s := &Server{options: ServerOptions{Report: func(allocation.NodeName, allocation.Report) {
				if taken++; taken > most {
					t.Fatalf("more than %d reports of %d bytes were taken in a second", most, size)
				}
			}}}
			if err := s.receive(ctx, "node", endless{report: []byte("{}" + strings.Repeat(" ", size-2))}); taken == 0 {
				t.Errorf("no report of %d bytes was taken: %v", size, err)
			}
		})
	}
}

func TestAClientIsIdleWithoutLinks(t *testing.T) {
	leases := &stubLeases{}
	c := testClient(t, leases, idle)
	start(t, c.Start)
	await := func(what string, done func() bool) {
		t.Helper()
		if wait.PollUntilContextTimeout(t.Context(), time.Millisecond, time.Minute, true, func(context.Context) (bool, error) { return done(), nil }) != nil {
			t.Fatal("still waiting for", what)
		}
	}
	await("the watch", func() bool { return leases.watches.Load() == 1 })
	c.setLeader(serve(t, Audience))
	await("an answer", func() bool { return c.Err() == nil })
	c.Report(nil)
	await("the client to stop", func() bool { return leases.watches.Load() == 0 && c.target() == target{} })
}

func TestBadTokensKeepOnlyTheirOwnAddressOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := authenticator{stubReviews{}, "agent", semaphore.NewWeighted(1), lru.New(2)}
		try := func(address net.IP) codes.Code {
			ctx := metadata.NewIncomingContext(t.Context(), metadata.Pairs(tokenHeader, "token"))
			_, err := a.nodeOf(peer.NewContext(ctx, &peer.Peer{Addr: &net.TCPAddr{IP: address}}))
			return status.Code(err)
		}
		pod, node := net.IPv4(192, 0, 2, 1), net.IPv4(192, 0, 2, 2)
		for range failureBurst {
			if got := try(pod); got != codes.Unauthenticated {
				t.Fatalf("a bad token gets %s", got)
			}
		}
		a.reviews = stubReviews{[]string{Audience}}
		if first, second := try(pod), try(node); first != codes.ResourceExhausted || second != codes.OK {
			t.Errorf("the address that has failed gets %s, and another %s", first, second)
		}
		if time.Sleep(time.Second); try(pod) != codes.OK {
			t.Error("the address is kept out for good")
		}
	})
}

// failingReviews calls a function during each review, and then fails it.
type failingReviews func()

func (during failingReviews) Create(context.Context, *authenticationv1.TokenReview, metav1.CreateOptions) (*authenticationv1.TokenReview, error) {
	during()
	return nil, errors.New("no answer")
}

func TestAnAbandonedReviewCountsAsAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for abandoned, want := range map[bool]codes.Code{true: codes.ResourceExhausted, false: codes.Unavailable} {
			a := authenticator{nil, "agent", semaphore.NewWeighted(1), lru.New(1)}
			var err error
			for range failureBurst + 1 {
				ctx, cancel := context.WithCancel(metadata.NewIncomingContext(t.Context(), metadata.Pairs(tokenHeader, "token")))
				if a.reviews = failingReviews(func() {}); abandoned {
					a.reviews = failingReviews(cancel)
				}
				_, err = a.nodeOf(ctx)
				cancel()
			}
			if status.Code(err) != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	})
}
