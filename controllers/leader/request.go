package leader

import (
	"context"
	"errors"
	"net/http"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/internal/slim"
)

// request runs a request in a goroutine, and sends its result to the loop.
func (l *leader) request(term context.Context, do func(context.Context) reply) {
	l.requests.Go(func() {
		ctx, cancel := context.WithTimeout(term, commit.WriteTimeout)
		defer cancel()
		select {
		case l.replies <- do(ctx):
		case <-term.Done():
		}
	})
}

func (l *leader) declare(ctx context.Context, intents fence.Intents) reply {
	err := l.fence.declare(ctx, intents)
	return func(d *decider.Decider) error {
		if errors.Is(err, errDeposed) {
			return err
		}
		if err != nil {
			l.log.Error(err, "Cannot write the fence")
		}
		d.Declared(err == nil)
		return nil
	}
}

func (l *leader) write(ctx context.Context, w commit.Write) reply {
	send := l.Statuses.WriteAtVersion
	if w.Condition == commit.SameStatus {
		send = l.Statuses.WriteOverStatus
	}
	version, err := send(ctx, w.Reservation, w.Status)
	if err == nil && w.Condition == commit.SameStatus {
		slim.Reservation(version)
	}
	return func(d *decider.Decider) error {
		outcome := outcomeOf(err)
		if outcome != commit.Stored {
			l.measurements.writeErrors.Inc()
		}
		if outcome == commit.Refused || outcome == commit.Unknown {
			l.log.Error(err, "Cannot write a decision", "reservation", client.ObjectKeyFromObject(w.Reservation).String())
		}
		d.Written(w, outcome, version)
		return nil
	}
}

// outcomeOf says what an error proves about a write.
func outcomeOf(err error) commit.Outcome {
	if err == nil {
		return commit.Stored
	}
	failure, replied := errors.AsType[*apierrors.StatusError](err)
	if !replied {
		return commit.Unknown
	}
	switch status := failure.Status(); {
	case status.Code == http.StatusConflict, status.Code == http.StatusNotFound:
		return commit.Conflict
	case status.Code == http.StatusTooManyRequests:
		return commit.Throttled
	case status.Code == http.StatusRequestTimeout:
		return commit.Unknown
	case status.Code >= http.StatusBadRequest && status.Code < http.StatusInternalServerError,
		// An object that is too large for etcd gives an internal error, which only its text identifies.
		strings.Contains(status.Message, "etcdserver: request is too large"),
		strings.Contains(status.Message, "trying to send message larger than max"):
		return commit.Refused
	default:
		return commit.Unknown
	}
}
