package stream

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apiserver/pkg/authentication/serviceaccount"
	authenticationclient "k8s.io/client-go/kubernetes/typed/authentication/v1"
	coordinationclient "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"
	"k8s.io/utils/lru"

	"wayleave.dev/wayleave/internal/allocation"
)

const (
	// checkLeaseEvery is how soon the Lease is put right if it is deleted, or overwritten by a deposed leader.
	checkLeaseEvery = 5 * time.Second
	// reviewEvery is how long a connection may last, and so how long a token that has been revoked is good for.
	reviewEvery = time.Hour
	// bufferSize holds a usual message. gRPC's default would be most of a connection's memory.
	bufferSize     = 2 << 10
	maxHeaderBytes = 16 << 10
)

// ServerOptions configures a Server.
type ServerOptions struct {
	// Listener must have an address that the agents can reach.
	Listener net.Listener
	// Agent is the agents' service account. The Lease is in its namespace.
	Agent types.NamespacedName
	// Report is called with each report, from one goroutine for each node.
	Report func(allocation.NodeName, allocation.Report)
}

// Server is the allocator's end of the streams.
type Server struct {
	options       ServerOptions
	leases        coordinationclient.LeaseInterface
	authenticator authenticator

	mutex    sync.Mutex
	sessions map[allocation.NodeName]*session
}

// session is one node's stream.
type session struct {
	answers mailbox[allocation.Answer]
	end     context.CancelCauseFunc
}

// NewServer returns a server that answers nobody until it is started.
func NewServer(config *rest.Config, options ServerOptions) (*Server, error) {
	coordination, coordinationErr := coordinationclient.NewForConfig(config)
	authentication, err := authenticationclient.NewForConfig(config)
	if err = errors.Join(err, coordinationErr); err != nil {
		return nil, err
	}
	agent := serviceaccount.MakeUsername(options.Agent.Namespace, options.Agent.Name)
	return &Server{
		options: options, leases: coordination.Leases(options.Agent.Namespace), sessions: map[allocation.NodeName]*session{},
		authenticator: authenticator{authentication.TokenReviews(), agent, semaphore.NewWeighted(concurrentReviews), lru.New(addressesRemembered)},
	}, nil
}

// Start publishes the server's endpoint, and serves until the context ends. Only the leader may call it.
func (s *Server) Start(ctx context.Context) error {
	certificate, err := newCertificate()
	if err != nil {
		return err
	}
	server := grpc.NewServer(
		grpc.Creds(credentials.NewTLS(&tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{certificate}})),
		grpc.ForceServerCodec(codec{}), grpc.ConnectionTimeout(firstAnswerWithin),
		grpc.MaxConcurrentStreams(1), grpc.MaxRecvMsgSize(maxReportBytes), grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.ReadBufferSize(bufferSize), grpc.WriteBufferSize(bufferSize),
		grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(window),
		grpc.KeepaliveParams(keepalive.ServerParameters{
			Time: allocation.Silence, Timeout: allocation.Heartbeat,
			MaxConnectionIdle: allocation.Silence, MaxConnectionAge: reviewEvery, MaxConnectionAgeGrace: time.Second,
		}),
	)
	server.RegisterService(&grpc.ServiceDesc{ServiceName: serviceName, Streams: []grpc.StreamDesc{method(s.serve)}}, nil)

	var publishing task
	publishing.start(ctx, func(ctx context.Context) {
		s.keepPublished(ctx, endpoint{s.options.Listener.Addr().String(), keyOf(certificate.Leaf)})
	})
	defer publishing.stop()
	defer context.AfterFunc(ctx, server.Stop)()
	if err := server.Serve(s.options.Listener); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

func (s *Server) keepPublished(ctx context.Context, own endpoint) {
	for backoff := retry; ; {
		pause := checkLeaseEvery
		if err := own.publish(ctx, s.leases); err == nil {
			backoff = retry
		} else if ctx.Err() == nil {
			logr.FromContextOrDiscard(ctx).Error(err, "Cannot publish the allocator's address", "lease", LeaseName)
			pause = backoff.Step()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// Answer sends a node an answer, in place of any that is still unsent. It never blocks, and does
// nothing if the node is not connected.
func (s *Server) Answer(to allocation.NodeName, answer allocation.Answer) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if session := s.sessions[to]; session != nil {
		session.answers.put(answer)
	}
}

func (s *Server) serve(_ any, stream grpc.ServerStream) error {
	node, err := s.authenticator.nodeOf(stream.Context())
	if err != nil {
		return err
	}
	ctx, end := context.WithCancelCause(stream.Context())
	defer end(nil)
	own := &session{newMailbox[allocation.Answer](), end}
	s.open(node, own)
	defer s.close(node, own)

	go func() { end(s.receive(ctx, node, stream)) }() // it returns when the stream ends
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case answer := <-own.answers:
			if err := stream.SendMsg(answer); err != nil {
				return err
			}
		}
	}
}

// open ends a node's earlier session, so that more streams do not buy it more reports.
func (s *Server) open(node allocation.NodeName, own *session) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if earlier := s.sessions[node]; earlier != nil {
		earlier.end(status.Errorf(codes.Aborted, "another agent has connected for the node %s", node))
	}
	s.sessions[node] = own
}

func (s *Server) close(node allocation.NodeName, own *session) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.sessions[node] == own {
		delete(s.sessions, node)
	}
}

func (s *Server) receive(ctx context.Context, node allocation.NodeName, stream grpc.ServerStream) error {
	// This is looser than a client's own pace, so that reports which were delayed together do not queue up.
	pace := rate.NewLimiter(2*reportsPerSecond, 2*reportBurst)
	for {
		var report sizedReport
		if err := stream.RecvMsg(&report); err != nil {
			return err
		}
		if err := pace.WaitN(ctx, 1+report.bytes/largeReportBytes); err != nil {
			return err
		}
		s.options.Report(node, report.Report)
	}
}
