// Package history replays everything that a cluster ever stored against Wayleave's promises,
// but for the fifth. It adds up by brute force, and shares no code with the controller.
package history

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Event is one change of one object. For a deletion it holds the last version.
type Event struct {
	Link        *v1alpha1.Link
	Quota       *v1alpha1.ReservationQuota
	Reservation *v1alpha1.PathReservation
	Deleted     bool
	// At is a Unix time by which the change had not yet been stored, or at which it was.
	At int64

	// Given is set on a change that loaded an object from elsewhere, and so was no decision.
	Given bool

	// Only a simulation knows the rest.

	// UnseenLinkChanges counts the latest changes of Links that the writer had not seen. A
	// shrink that crosses an admission is a forced one.
	UnseenLinkChanges int
	// UnseenQuotaChanges is the same for quotas. One that crosses an admission revokes nothing.
	UnseenQuotaChanges int
	// WriterBegan is the length of the history when the writer took over.
	WriterBegan int
	// Unplanned counts the latest changes, of any kind, that may have come too late for the
	// decision. The kinds have a watch each, so a leader may see them out of order.
	Unplanned int
	// AfterGivingUp is set once a leader has found some reservation unwritable.
	AfterGivingUp bool
}

// KeepAll is the API server flag that Read needs.
const KeepAll = "etcd-compaction-interval=0"

// Read returns every change after a revision at which there were no objects. It watches etcd, where all kinds are in one order and
// no restart of the API server leaves a gap.
func Read(ctx context.Context, etcdURL string, after int64) ([]Event, error) {
	const prefix, end = "/registry/wayleave.dev/", "/registry/wayleave.dev/end-of-history"
	etcd, err := clientv3.New(clientv3.Config{Endpoints: []string{etcdURL}, Logger: zap.NewNop()})
	if err != nil {
		return nil, err
	}
	defer etcd.Close()
	marker, err := etcd.Put(ctx, end, "")
	if err != nil {
		return nil, err
	}

	var events []Event
	latest := map[string][]byte{} // etcd does not always give a deletion its previous value
	for response := range etcd.Watch(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(after+1)) {
		for _, change := range response.Events {
			event, key := Event{Deleted: change.Type == clientv3.EventTypeDelete}, string(change.Kv.Key)
			if !event.Deleted {
				latest[key] = change.Kv.Value
			}
			switch value := latest[key]; {
			case change.Kv.ModRevision == marker.Header.Revision:
				return events, nil
			case key == end || strings.HasPrefix(key, prefix+"bandwidthclaims/"):
				continue
			case strings.HasPrefix(key, prefix+"links/"):
				err = json.Unmarshal(value, &event.Link)
			case strings.HasPrefix(key, prefix+"reservationquotas/"):
				err = json.Unmarshal(value, &event.Quota)
			default:
				err = json.Unmarshal(value, &event.Reservation)
			}
			if err != nil {
				return nil, err
			}
			if r := event.Reservation; r != nil {
				for _, fields := range r.ManagedFields {
					if fields.Time != nil {
						event.At = max(event.At, fields.Time.Unix())
					}
				}
			}
			events = append(events, event)
		}
	}
	return nil, errors.Join(errors.New("the watch of etcd ended early"), ctx.Err())
}
