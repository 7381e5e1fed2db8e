package leader

import (
	"context"
	"errors"
	"net/http"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/internal/slim"
)

// request runs a request in a goroutine, and sends its result to the loop.
func (l *leader) request(term context.Context, do func(context.Context) reply) {
	l.requests.Go(func() {
		ctx, cancel := context.WithTimeout(term, decider.WriteTimeout)
		defer cancel()
		select {
		case l.replies <- do(ctx):
		case <-term.Done():
		}
	})
}

func (l *leader) declare(ctx context.Context, intents decider.Intents) reply {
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

func (l *leader) write(ctx context.Context, w decider.Write) reply {
	send := l.Statuses.WriteAtVersion
	if w.Condition == decider.SameStatus {
		send = l.Statuses.WriteOverStatus
	}
	version, err := send(ctx, w.Reservation, w.Status)
	if err == nil && w.Condition == decider.SameStatus {
		slim.Reservation(version)
	}
	return func(d *decider.Decider) error {
		outcome := outcomeOf(err)
		if outcome != decider.Stored {
			l.measurements.writeErrors.Inc()
		}
		if outcome == decider.Refused || outcome == decider.Unknown {
			l.log.Error(err, "Cannot write a decision", "reservation", client.ObjectKeyFromObject(w.Reservation).String())
		}
		d.Written(w, outcome, version)
		return nil
	}
}

// outcomeOf says what an error proves about a write.
func outcomeOf(err error) decider.Outcome {
	if err == nil {
		return decider.Stored
	}
	failure, replied := errors.AsType[*apierrors.StatusError](err)
	if !replied {
		return decider.Unknown
	}
	switch status := failure.Status(); {
	case status.Code == http.StatusConflict, status.Code == http.StatusNotFound:
		return decider.Conflict
	case status.Code == http.StatusTooManyRequests:
		return decider.Throttled
	case status.Code == http.StatusRequestTimeout:
		return decider.Unknown
	case status.Code >= http.StatusBadRequest && status.Code < http.StatusInternalServerError,
		// An object that is too large for etcd gives an internal error, which only its text identifies.
		strings.Contains(status.Message, "etcdserver: request is too large"),
		strings.Contains(status.Message, "trying to send message larger than max"):
		return decider.Refused
	default:
		return decider.Unknown
	}
}
