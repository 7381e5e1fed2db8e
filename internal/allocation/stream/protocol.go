// Package stream carries reports from the agents to the allocator, and answers back, by gRPC over TLS.
//
// The leader publishes its address and public key in a Lease, which agents watch. An agent proves
// which node it runs on with a service account token.
package stream

import (
	"encoding/json"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"wayleave.dev/wayleave/internal/allocation"
)

const (
	// Audience is that of an agent's token. The API server does not take such a token as a credential.
	Audience = "wayleave.dev/allocator"
	// DefaultTokenFile is where the agent's DaemonSet mounts the token.
	DefaultTokenFile = "/var/run/secrets/wayleave.dev/token"
)

// The service has one method, which takes a stream of allocation.Report and returns one of allocation.Answer.
const (
	serviceName = "wayleave.v1alpha1.Allocator"
	methodName  = "Allocate"
	tokenHeader = "authorization"
	tokenPrefix = "Bearer "
)

// Limits on one node's reports. One counts as another for each largeReportBytes that it has.
const (
	// maxReportBytes holds all the grants that a gateway's interface may have, with names of up to 200 bytes.
	maxReportBytes              = 4 << 20
	largeReportBytes            = 256 << 10
	reportsPerSecond rate.Limit = 25
	reportBurst                 = 10
)

// window is that of HTTP/2's flow control. Left to size it, gRPC would follow most messages with a ping.
const window = 64 << 10

func method(handler grpc.StreamHandler) grpc.StreamDesc {
	return grpc.StreamDesc{StreamName: methodName, Handler: handler, ClientStreams: true, ServerStreams: true}
}

// codec writes messages as JSON. Unknown fields are ignored, so either side may be upgraded first.
type codec struct{}

func (codec) Name() string                        { return "json" }
func (codec) Marshal(message any) ([]byte, error) { return json.Marshal(message) }

func (codec) Unmarshal(data []byte, message any) error {
	if sized, ok := message.(*sizedReport); ok {
		sized.bytes, message = len(data), &sized.Report
	}
	return json.Unmarshal(data, message)
}

// sizedReport is a report as the server receives it.
type sizedReport struct {
	allocation.Report
	bytes int
}

// mailbox holds the latest value that its reader has yet to take.
type mailbox[T any] chan T

func newMailbox[T any]() mailbox[T] { return make(mailbox[T], 1) }

// put never waits for the reader.
func (m mailbox[T]) put(value T) {
	for {
		select {
		case m <- value:
			return
		default:
			m.discard()
		}
	}
}

func (m mailbox[T]) discard() {
	select {
	case <-m:
	default:
	}
}
