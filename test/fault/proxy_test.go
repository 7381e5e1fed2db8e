// Package fault_test runs real controller processes through crashes, failovers and a faulty
// API server. The harness replays each test's whole history against the promises.
package fault_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"strings"
	"sync"
	"sync/atomic"

	"k8s.io/client-go/rest"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

// proxy stands between a controller and the API server.
type proxy struct {
	// writes counts all requests but reads.
	writes    atomic.Int64
	onBooking atomic.Pointer[func(*write)]
	url       string
	upstream  *httputil.ReverseProxy
	onWrite   atomic.Pointer[func(*write)]

	mutex sync.Mutex
	// resumed is open while watches of reservations are held back.
	resumed chan struct{}
	watches []context.CancelFunc
	expired bool
}

// write is a write of a reservation's status, or of the fence, on its way. A fault decides
// whether to send it on and what to reply. If it does neither, the write just goes through.
type write struct {
	// name is empty for the fence.
	name string

	proxy   *proxy
	request *http.Request
	body    []byte
	result  *httptest.ResponseRecorder
	reply   int
}

func newProxy(e *Env) *proxy {
	config, err := e.TokenConfig(e.T.Context(), e.Namespace, e.Prefix+"-controller")
	e.Must(err)
	target, err := url.Parse(config.Host)
	e.Must(err)
	p := &proxy{upstream: httputil.NewSingleHostReverseProxy(target), resumed: make(chan struct{})}
	close(p.resumed)
	p.upstream.Transport, err = rest.TransportFor(config)
	e.Must(err)
	p.upstream.FlushInterval = -1
	p.upstream.ErrorLog = log.New(io.Discard, "", 0)

	server := httptest.NewServer(p)
	p.url = server.URL
	e.T.Cleanup(func() {
		_ = server.Config.Close() // unlike server.Close, this does not wait for watches
	})
	return p
}

func (p *proxy) pod(args ...string) cluster.PodOptions {
	return cluster.PodOptions{Proxy: p.url, Args: args}
}

func (p *proxy) intercept(fault func(*write)) { p.onWrite.Store(&fault) }

// interceptBookings is intercept for the creations of reservations.
func (p *proxy) interceptBookings(fault func(*write)) { p.onBooking.Store(&fault) }

func (p *proxy) heal() { p.onWrite.Store(nil) }

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	isStatus := (r.Method == http.MethodPatch || r.Method == http.MethodPut) && strings.Contains(r.URL.Path, "/pathreservations/")
	isFence := r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, "/wayleave-fence")
	fault := p.onWrite.Load()
	if r.Method != http.MethodGet {
		p.writes.Add(1)
	}
	isBooking := r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/pathreservations")
	if isBooking {
		fault = p.onBooking.Load()
	}
	switch {
	case r.URL.Query().Get("watch") == "true" && strings.HasSuffix(r.URL.Path, "/pathreservations"):
		p.serveWatch(w, r)
	case fault != nil && (isStatus || isFence || isBooking):
		pending := &write{proxy: p, request: r.Clone(context.WithoutCancel(r.Context()))}
		if pending.body, _ = io.ReadAll(r.Body); isStatus {
			pending.name = path.Base(path.Dir(r.URL.Path))
		}
		(*fault)(pending)
		pending.answer(w)
	default:
		p.upstream.ServeHTTP(w, r)
	}
}

func (w *write) sets(phase v1alpha1.Phase) bool {
	return bytes.Contains(w.body, []byte(`"phase":"`+phase+`"`)) && !w.voids()
}

func (w *write) isVictim() bool { return bytes.Contains(w.body, []byte(`"preemptedBy":`)) }

func (w *write) voids() bool { return bytes.Contains(w.body, []byte(`"fence":`)) }

// send passes the write to the API server, even after the reply, and returns the status code.
func (w *write) send() int {
	return w.deliver().Code
}

func (w *write) deliver() *httptest.ResponseRecorder {
	request := w.request.Clone(w.request.Context())
	request.Body = io.NopCloser(bytes.NewReader(w.body))
	result := httptest.NewRecorder()
	w.proxy.upstream.ServeHTTP(result, request)
	return result
}

// hangUp is the reply that closes the connection without a word.
const hangUp = -1

func (w *write) answer(out http.ResponseWriter) {
	switch w.reply {
	case hangUp:
		panic(http.ErrAbortHandler)
	case 0:
		if w.result == nil {
			w.result = w.deliver()
		}
		maps.Copy(out.Header(), w.result.Header())
		out.WriteHeader(w.result.Code)
		_, _ = w.result.Body.WriteTo(out)
	default:
		out.Header().Set("Retry-After", "0")
		writeStatus(out, w.reply, "")
	}
}

func writeStatus(w http.ResponseWriter, code int, reason string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	fmt.Fprintf(w, `{"kind":"Status","apiVersion":"v1","status":"Failure","message":"injected","reason":%q,"code":%d}`, reason, code)
}

// holdWatches makes watches of reservations lag until resumeWatches or expireWatches.
func (p *proxy) holdWatches() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.resumed = make(chan struct{})
}

func (p *proxy) resumeWatches() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	close(p.resumed)
}

// expireWatches drops the held watches with all they have missed, and refuses to resume them.
func (p *proxy) expireWatches() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, cancel := range p.watches {
		cancel()
	}
	p.watches, p.expired, p.resumed = nil, true, make(chan struct{})
	close(p.resumed)
}

func (p *proxy) serveWatch(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	p.mutex.Lock()
	expired := p.expired && r.URL.Query().Get("sendInitialEvents") != "true"
	p.watches, p.expired = append(p.watches, cancel), false
	p.mutex.Unlock()
	if expired {
		writeStatus(w, http.StatusGone, "Expired")
		return
	}
	p.upstream.ServeHTTP(laggingWriter{w, p, ctx.Done()}, r.WithContext(ctx))
}

type laggingWriter struct {
	http.ResponseWriter
	proxy   *proxy
	dropped <-chan struct{}
}

func (l laggingWriter) Unwrap() http.ResponseWriter { return l.ResponseWriter }

func (l laggingWriter) Write(data []byte) (int, error) {
	l.proxy.mutex.Lock()
	resumed := l.proxy.resumed
	l.proxy.mutex.Unlock()
	select {
	case <-resumed:
		return l.ResponseWriter.Write(data)
	case <-l.dropped:
		return 0, io.ErrClosedPipe
	}
}
