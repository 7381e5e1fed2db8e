package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/webhook"

	"wayleave.dev/wayleave/internal/certs"
)

// lameDuck is how long a replica goes on serving, and deciding, after it is told to stop.
const lameDuck = time.Second / 2

// webhookServer ends each connection with an answer once it is stopping. The API server keeps its
// connections to a pod that has left the Service, and does not repeat a request which crosses
// the closing of one.
type webhookServer struct {
	webhook.Server
	stopping <-chan struct{}
}

func newWebhookServer(address string, certificate certs.Source, stopping <-chan struct{}) (webhook.Server, error) {
	if address == off {
		return nil, nil
	}
	host, portText, err := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil {
		return nil, fmt.Errorf("--webhook-bind-address is %q, but must be like :9443, or 0", address)
	}
	serve := func(config *tls.Config) { config.GetCertificate = certificate.Certificate }
	return webhookServer{webhook.NewServer(webhook.Options{Host: host, Port: int(port), TLSOpts: []func(*tls.Config){serve}}), stopping}, nil
}

func (s webhookServer) isStopping() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}

func (s webhookServer) Register(path string, hook http.Handler) {
	s.Server.Register(path, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if s.isStopping() {
			w.Header().Set("Connection", "close")
		}
		hook.ServeHTTP(w, request)
	}))
}

func (s webhookServer) StartedChecker() healthz.Checker {
	started := s.Server.StartedChecker()
	return func(request *http.Request) error {
		if s.isStopping() {
			return errors.New("the replica is stopping")
		}
		return started(request)
	}
}

// delayed returns a context that ends some time after its parent.
func delayed(parent context.Context, delay time.Duration) context.Context {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	context.AfterFunc(parent, func() { time.AfterFunc(delay, cancel) })
	return ctx
}
