package kernel

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// socketBytes must hold a whole transaction. It is a limit, and takes no memory.
const socketBytes = 64 << 20

// replyTimeout ends the wait for replies that never come. The nftables library expects one for each
// message, but the kernel may refuse a whole transaction with one. It is long because a transaction
// also waits for those of other programs. The library for qdiscs has its own limit, of a minute.
var replyTimeout = 30 * time.Second

func setDeadline(socket *netlink.Conn) error { return socket.SetDeadline(time.Now().Add(replyTimeout)) }

// briefConn returns a connection that opens a socket for each request.
func briefConn() *nftables.Conn {
	conn := new(nftables.Conn)
	nftables.WithSockOptions(setDeadline)(conn)
	return conn
}

// lastingConn keeps its socket open. Closing one after a change waits for the kernel, which takes
// longer than the change.
type lastingConn struct {
	*nftables.Conn
	socket *netlink.Conn
}

// begin opens the socket if need be, and gives the requests that follow a new deadline.
func (c *lastingConn) begin() (err error) {
	if c.Conn == nil {
		if c.Conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(socket *netlink.Conn) error {
			c.socket = socket
			return errors.Join(socket.SetWriteBuffer(socketBytes), socket.SetReadBuffer(socketBytes))
		})); err != nil {
			return err
		}
	}
	return setDeadline(c.socket)
}

// reset drops the socket, with any replies that are left in it.
func (c *lastingConn) reset() {
	if c.socket != nil {
		_ = c.socket.Close()
	}
	*c = lastingConn{}
}

var errNoNFTables = errors.New("the kernel has no nftables; load the module nf_tables on the node, or use a kernel with CONFIG_NF_TABLES")

// explain reduces the errors of a transaction to the first, from which the others follow, and adds
// what to do about it.
func explain(err error) error {
	errno, _ := errors.AsType[unix.Errno](err)
	switch errno {
	case 0:
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return fmt.Errorf("%w; the kernel did not answer in %s, so check its log on the node", os.ErrDeadlineExceeded, replyTimeout)
		}
		return err
	case unix.ENOENT, unix.EOPNOTSUPP, unix.EAFNOSUPPORT:
		return fmt.Errorf("%w; the kernel needs nftables with the inet family, fib and hash, so use one with CONFIG_NF_TABLES_INET and load the modules nft_fib_inet and nft_hash", errno)
	case unix.EPERM, unix.EACCES:
		return fmt.Errorf("%w; the agent needs the capability NET_ADMIN, and a security policy that allows netlink", errno)
	case unix.ENOBUFS, unix.EMSGSIZE:
		return fmt.Errorf("%w; the rules overflow the socket's buffers, so raise net.core.rmem_max and net.core.wmem_max on the node", errno)
	default:
		return errno
	}
}
