package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"k8s.io/apimachinery/pkg/util/wait"
	coordinationclient "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"

	"wayleave.dev/wayleave/internal/allocation"
)

// firstAnswerWithin allows for a whole fleet that connects at once, and waits to have its tokens reviewed.
const firstAnswerWithin = 15 * time.Second

var (
	errSilent = errors.New("the allocator has stopped answering")

	retry = wait.Backoff{Duration: 100 * time.Millisecond, Factor: 2, Jitter: 1, Cap: 2 * time.Second, Steps: math.MaxInt}
)

// ClientOptions configures a Client.
type ClientOptions struct {
	// Namespace is the controller's.
	Namespace string
	// TokenFile holds a token for Audience that is bound to the agent's pod. It defaults to DefaultTokenFile.
	TokenFile string
}

// Client is an agent's end of the stream. It watches the Lease and is connected only while the latest
// report has a link. Its methods may be called from any goroutine.
type Client struct {
	leases    coordinationclient.LeaseInterface
	tokenFile string
	answers   mailbox[allocation.Answer]
	// unsent and retarget say that there is a new report, and that target may have changed.
	unsent, retarget mailbox[struct{}]

	mutex    sync.Mutex
	report   allocation.Report
	leader   endpoint
	answered time.Time
	err      error
}

// NewClient returns a client that does nothing until it is started.
func NewClient(config *rest.Config, options ClientOptions) (*Client, error) {
	api, err := coordinationclient.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	return newClient(api.Leases(options.Namespace), cmp.Or(options.TokenFile, DefaultTokenFile)), nil
}

func newClient(leases coordinationclient.LeaseInterface, tokenFile string) *Client {
	return &Client{
		leases: leases, tokenFile: tokenFile, answered: time.Now(),
		answers: newMailbox[allocation.Answer](), unsent: newMailbox[struct{}](), retarget: newMailbox[struct{}](),
	}
}

// Report sends a report in place of any that is still unsent. It never blocks. The caller must not
// change the report afterwards. An empty report closes the stream.
func (c *Client) Report(report allocation.Report) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if (len(c.report) == 0) != (len(report) == 0) {
		c.answered, c.err = time.Now(), fmt.Errorf("no allocator has answered yet; see the Lease %s", LeaseName)
		c.retarget.put(struct{}{})
	}
	c.report = report
	c.unsent.put(struct{}{})
}

// Answers delivers the latest answer. A heartbeat repeats the previous one.
func (c *Client) Answers() <-chan allocation.Answer { return c.answers }

// Age returns the time since the last answer, or since reports began to have links if that is later.
// Rates lapse when it reaches allocation.Lapse.
func (c *Client) Age() time.Duration {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return time.Since(c.answered)
}

// Err says why no answers arrive. It is nil while they do.
func (c *Client) Err() error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.err
}

// target is what a client should be connected to.
type target struct {
	wanted bool
	leader endpoint
}

func (c *Client) target() target {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return target{len(c.report) > 0, c.leader}
}

func (c *Client) setLeader(leader endpoint) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.leader = leader
	c.retarget.put(struct{}{})
}

// Start implements manager.Runnable. It returns when the context ends.
func (c *Client) Start(ctx context.Context) error {
	var (
		current             target
		watching, connected task
	)
	defer watching.stop()
	defer connected.stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-c.retarget:
		}
		next := c.target()
		if next == current {
			continue
		}
		connected.stop()
		switch {
		case !next.wanted:
			watching.stop()
			c.setLeader(endpoint{})
		case !current.wanted:
			watching.start(ctx, func(ctx context.Context) { watchEndpoint(ctx, c.leases, c.setLeader) })
		}
		if current = next; next.wanted && next.leader.address != "" {
			connected.start(ctx, func(ctx context.Context) { c.stayConnected(ctx, next.leader) })
		}
	}
}

func (c *Client) stayConnected(ctx context.Context, leader endpoint) {
	for backoff, logged := retry, false; ; {
		err := c.converse(ctx, leader)
		if ctx.Err() != nil {
			return
		}
		err = fmt.Errorf("the allocator at %s: %w", leader.address, err)
		c.mutex.Lock()
		previous := c.err
		c.err = err
		c.mutex.Unlock()
		if previous == nil { // the stream was working, and the allocator ends each after reviewEvery
			backoff, logged = retry, false
		} else if !logged {
			logged = true
			logr.FromContextOrDiscard(ctx).Error(err, "Cannot reach the allocator, and will keep trying")
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(backoff.Step()):
		}
	}
}

// converse runs one stream until it fails.
func (c *Client) converse(ctx context.Context, leader endpoint) error {
	token, err := os.ReadFile(c.tokenFile) // the kubelet renews it
	if err != nil {
		return err
	}
	connection, err := grpc.NewClient("passthrough:///"+leader.address,
		grpc.WithTransportCredentials(credentials.NewTLS(leader.tlsConfig())), grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(window))
	if err != nil {
		return err
	}
	defer func() { _ = connection.Close() }()

	ctx, cancel := context.WithCancelCause(metadata.AppendToOutgoingContext(ctx, tokenHeader, tokenPrefix+strings.TrimSpace(string(token))))
	defer cancel(nil)
	watchdog := time.AfterFunc(firstAnswerWithin, func() { cancel(errSilent) })
	defer watchdog.Stop()
	stream, err := connection.NewStream(ctx, new(method(nil)), "/"+serviceName+"/"+methodName, grpc.ForceCodec(codec{}))
	if err == nil {
		group, sending := errgroup.WithContext(ctx)
		group.Go(func() error { c.send(sending, stream); return nil })
		group.Go(func() error { defer cancel(nil); return c.receive(stream, watchdog) })
		err = group.Wait()
	}
	if errors.Is(context.Cause(ctx), errSilent) {
		return errSilent
	}
	return err
}

// send begins with the latest report. It leaves errors to receive, to which gRPC gives their cause.
func (c *Client) send(ctx context.Context, stream grpc.ClientStream) {
	for pace := rate.NewLimiter(reportsPerSecond, reportBurst); pace.Wait(ctx) == nil; {
		c.mutex.Lock()
		report := c.report
		c.unsent.discard()
		c.mutex.Unlock()
		if stream.SendMsg(report) != nil {
			return
		}
		select {
		case <-ctx.Done():
		case <-c.unsent:
		}
	}
}

func (c *Client) receive(stream grpc.ClientStream, watchdog *time.Timer) error {
	for {
		var answer allocation.Answer
		if err := stream.RecvMsg(&answer); err != nil {
			return err
		}
		watchdog.Reset(allocation.Silence)
		c.mutex.Lock()
		c.answered, c.err = time.Now(), nil
		c.mutex.Unlock()
		c.answers.put(answer)
	}
}

// task is a goroutine that can be stopped, and started again.
type task struct {
	cancel context.CancelFunc
	done   sync.WaitGroup
}

func (t *task) start(ctx context.Context, run func(context.Context)) {
	ctx, t.cancel = context.WithCancel(ctx)
	t.done.Go(func() { run(ctx) })
}

func (t *task) stop() {
	if t.cancel != nil {
		t.cancel()
	}
	t.done.Wait()
}
