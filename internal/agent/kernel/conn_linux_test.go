package kernel

import (
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// loseReplies has the socket drop all that the kernel sends to it.
func loseReplies(socket int, _ []byte) {
	drop := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	_ = unix.SetsockoptSockFprog(socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &drop) // without it, the test misses its error
}

func TestMissingRepliesEndTheWait(t *testing.T) {
	for name, f := range map[string]fault{"one reply to a whole transaction": noBatches, "no reply to anything": loseReplies} {
		t.Run(name, func(t *testing.T) {
			sandboxed(t, func() {
				n := newNode(t)
				n.needNFTables()
				current := intercept(t)
				must(t, n.audit(uplink()))
				flushRuleset(t)

				// On a slow machine the deadline may pass before the one reply is read.
				usual := replyTimeout
				replyTimeout = 50 * time.Millisecond
				current.Store(&f)
				if err := n.audit(uplink()); !errors.Is(err, unix.EOPNOTSUPP) && !errors.Is(err, os.ErrDeadlineExceeded) {
					t.Fatalf("Got the error %v, want a refusal or a timeout", err)
				}
				n.wantQdisc(false)

				replyTimeout = usual
				current.Store(nil)
				must(t, n.audit(uplink()))
				n.wantShaped()
			})
		})
	}
}

func TestDeadlineIsRenewed(t *testing.T) {
	sandboxed(t, func() {
		n := newNode(t)
		n.needNFTables()
		must(t, n.audit(uplink()))
		socket := n.table.conn.socket
		must(t, socket.SetDeadline(time.Unix(1, 0)))
		_, err := n.Apply(uplink("192.0.2.1"))
		must(t, err)
		if n.table.conn.socket != socket {
			t.Error("The change failed on the deadline of an earlier one, and was made again on a new socket")
		}
	})
}
