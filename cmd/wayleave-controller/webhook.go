package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/webhook"

	"wayleave.dev/wayleave/internal/certs"
)

const (
	// A replica that is told to stop goes on serving, and deciding, for at least shortestDrain, and
	// then until its connections have ended. A connection that is still idle after longestDrain is closed.
	shortestDrain = time.Second / 2
	longestDrain  = 5 * time.Second
	drainPoll     = 50 * time.Millisecond
)

// webhookServer closes each connection with its next response once it is stopping. The API server
// keeps its connections to a pod that has left the Service, and does not retry a request that it
// sent just as a connection was closed.
type webhookServer struct {
	// Server only holds the handlers. It does not serve them, because it cannot count open connections.
	webhook.Server
	address     string
	certificate certs.Source

	listening, stopping atomic.Bool
	connections         atomic.Int64
}

func newWebhookServer(address string, certificate certs.Source) (*webhookServer, error) {
	host, portText, err := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil {
		return nil, fmt.Errorf("--webhook-bind-address is %q, but must be like :9443, or 0", address)
	}
	address = net.JoinHostPort(host, strconv.Itoa(cmp.Or(int(port), webhook.DefaultPort)))
	return &webhookServer{Server: webhook.NewServer(webhook.Options{WebhookMux: http.NewServeMux()}), address: address, certificate: certificate}, nil
}

// Start implements webhook.Server.
func (s *webhookServer) Start(ctx context.Context) error {
	listener, err := tls.Listen("tcp", s.address, &tls.Config{GetCertificate: s.certificate.Certificate, NextProtos: []string{"h2", "http/1.1"}})
	if err != nil {
		return fmt.Errorf("serving the webhook: %w", err)
	}
	s.listening.Store(true)
	server := &http.Server{Handler: s, ConnState: s.count, IdleTimeout: 90 * time.Second, ReadHeaderTimeout: 32 * time.Second}
	return (&manager.Server{Name: "webhook", Server: server, Listener: listener, ShutdownTimeout: new(longestDrain)}).Start(ctx)
}

func (s *webhookServer) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if s.stopping.Load() {
		w.Header().Set("Connection", "close")
	}
	s.WebhookMux().ServeHTTP(w, request)
}

func (s *webhookServer) count(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.connections.Add(1)
	case http.StateClosed, http.StateHijacked:
		s.connections.Add(-1)
	case http.StateActive, http.StateIdle:
	}
}

// StartedChecker implements webhook.Server.
func (s *webhookServer) StartedChecker() healthz.Checker {
	return func(*http.Request) error {
		switch {
		case s.stopping.Load():
			return errors.New("the replica is stopping")
		case !s.listening.Load():
			return errors.New("the webhook is not listening yet")
		default:
			return nil
		}
	}
}

// drainAfter starts to drain the server when stop ends. The returned context ends once the server has drained.
func (s *webhookServer) drainAfter(stop context.Context) context.Context {
	ctx, drained := context.WithCancel(context.WithoutCancel(stop))
	context.AfterFunc(stop, func() {
		defer drained()
		s.stopping.Store(true)
		time.Sleep(shortestDrain)
		_ = wait.PollUntilContextTimeout(ctx, drainPoll, longestDrain-shortestDrain, true, func(context.Context) (bool, error) {
			return s.connections.Load() == 0, nil
		})
		log.FromContext(ctx).Info("Drained the webhook", "connectionsLeft", s.connections.Load())
	})
	return ctx
}
