package traffic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/test/nodes"
)

const longestFlow = 5 * time.Minute

// Path is where a flow goes. The client opens it to an address of the server's.
type Path struct {
	Client, Server nodes.Netns
	Address        string
	// Port is the server's for TCP. With zero the kernel picks one.
	Port int
	// Priority and TrafficClass are set on the client's sockets, unless they are zero.
	Priority, TrafficClass int
}

// Flow is traffic under way.
type Flow struct {
	// Source is the client's address as the server sees it.
	Source netip.Addr

	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup
	received atomic.Int64
}

func newFlow(ctx context.Context) *Flow {
	f := &Flow{}
	f.ctx, f.cancel = context.WithTimeout(ctx, longestFlow)
	return f
}

// Received returns the bytes of payload that have arrived.
func (f *Flow) Received() int64 { return f.received.Load() }

// Stop ends the flow, and waits for that.
func (f *Flow) Stop() {
	f.cancel()
	f.running.Wait()
}

func (f *Flow) closeAtEnd(socket io.Closer) {
	f.running.Go(func() {
		<-f.ctx.Done()
		if tcp, ok := socket.(*net.TCPConn); ok {
			_ = tcp.SetLinger(0) // what is still buffered is not sent
		}
		_ = socket.Close()
	})
}

func (f *Flow) count(from io.Reader) {
	f.running.Go(func() {
		buffer := make([]byte, 256<<10)
		for {
			n, err := from.Read(buffer)
			if f.received.Add(int64(n)); err != nil {
				return
			}
		}
	})
}

// option sets something on a new socket.
type option func(fd int) error

// number leaves the socket as it is if the value is zero.
func number(level, name, value int) option {
	return func(fd int) error {
		if value == 0 {
			return nil
		}
		return unix.SetsockoptInt(fd, level, name, value)
	}
}

// cubic is what most machines use. BBR would hold its own against a flood with no help.
func cubic(fd int) error {
	return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
}

func control(options ...option) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) {
			for _, set := range options {
				err = errors.Join(err, set(int(fd)))
			}
		})
		return errors.Join(err, controlErr)
	}
}

func (f *Flow) dial(p Path, network string, to net.Addr, options ...option) (connection net.Conn, err error) {
	options = append(options, number(unix.IPPROTO_IP, unix.IP_TOS, p.TrafficClass), number(unix.SOL_SOCKET, unix.SO_PRIORITY, p.Priority))
	dialer := net.Dialer{Timeout: time.Minute, Control: control(options...)}
	if err = p.Client.Do(func() (err error) {
		connection, err = dialer.DialContext(f.ctx, network, to.String())
		return err
	}); err == nil {
		f.closeAtEnd(connection)
	}
	return connection, err
}

// Bulk describes TCP traffic that goes as fast as it can.
type Bulk struct {
	Connections int
	// Bytes is what each connection sends.
	Bytes int64
	// Download has the server send, and not the client.
	Download bool
}

// TCP starts a flow over TCP, with cubic at both ends.
func TCP(ctx context.Context, p Path, bulk Bulk) (_ *Flow, err error) {
	f := newFlow(ctx)
	defer func() {
		if err != nil {
			f.Stop()
		}
	}()
	var listener net.Listener
	if err := p.Server.Do(func() (err error) {
		config := net.ListenConfig{Control: control(cubic)}
		config.SetMultipathTCP(false)
		listener, err = config.Listen(ctx, "tcp", net.JoinHostPort(p.Address, fmt.Sprint(p.Port)))
		return err
	}); err != nil {
		return nil, err
	}
	f.closeAtEnd(listener)
	var senders []net.Conn
	for range bulk.Connections {
		sender, err := f.dial(p, "tcp", listener.Addr(), cubic)
		if err != nil {
			return nil, err
		}
		receiver, err := listener.Accept()
		if err != nil {
			return nil, err
		}
		f.closeAtEnd(receiver)
		if f.Source = receiver.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(); bulk.Download {
			sender, receiver = receiver, sender
		}
		f.count(receiver)
		senders = append(senders, sender)
	}
	zeros := make([]byte, 256<<10)
	for _, sender := range senders {
		f.running.Go(func() {
			for left := bulk.Bytes; left > 0; left -= int64(len(zeros)) {
				if _, err := sender.Write(zeros[:min(left, int64(len(zeros)))]); err != nil {
					return
				}
			}
		})
	}
	return f, nil
}

// udpPair returns the two ends of a flow over UDP.
func (f *Flow) udpPair(p Path, options ...option) (client net.Conn, server *net.UDPConn, err error) {
	err = p.Server.Do(func() (err error) {
		server, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(p.Address)})
		return err
	})
	if err == nil {
		f.closeAtEnd(server)
		client, err = f.dial(p, "udp", server.LocalAddr(), options...)
		err = errors.Join(err, server.SetReadBuffer(4<<20))
	}
	if err != nil {
		f.Stop()
	}
	return client, server, err
}

// Stream describes UDP traffic at a steady rate.
type Stream struct {
	// Rate is the payload's, in bit/s.
	Rate int64
	// Size is each datagram's payload.
	Size int
	// Segments, unless it is zero, is how many datagrams go in each GSO packet, by UDP_SEGMENT.
	Segments int
}

// UDP starts sending datagrams, whatever becomes of them.
func UDP(ctx context.Context, p Path, stream Stream) (*Flow, error) {
	f := newFlow(ctx)
	size, options := stream.Size, []option(nil)
	if stream.Segments > 0 {
		size, options = stream.Size*stream.Segments, []option{number(unix.IPPROTO_UDP, unix.UDP_SEGMENT, stream.Size)}
	}
	client, server, err := f.udpPair(p, options...)
	if err != nil {
		return nil, err
	}
	f.count(server)
	f.running.Go(func() {
		pace, payload, began := time.NewTicker(time.Millisecond), make([]byte, size), time.Now()
		defer pace.Stop()
		for sent := 0.0; f.ctx.Err() == nil; <-pace.C {
			for due := time.Since(began).Seconds() * float64(stream.Rate) / 8; sent < due && f.ctx.Err() == nil; sent += float64(size) {
				_, _ = client.Write(payload) // a datagram that is dropped counts as sent
			}
		}
	})
	return f, nil
}

// Lost is the round trip of a datagram that did not come back.
const Lost = 200 * time.Millisecond

// RoundTrips echoes small datagrams for some time, one at a time and at most 200 a second.
func RoundTrips(ctx context.Context, p Path, lasting time.Duration) (trips []time.Duration, err error) {
	f := newFlow(ctx)
	client, server, err := f.udpPair(p)
	if err != nil {
		return nil, err
	}
	defer f.Stop()
	f.running.Go(func() {
		buffer := make([]byte, 1)
		for f.ctx.Err() == nil {
			if _, from, err := server.ReadFrom(buffer); err == nil {
				_, _ = server.WriteTo(buffer, from)
			}
		}
	})
	pace := time.NewTicker(5 * time.Millisecond)
	defer pace.Stop()
	for end := time.Now().Add(lasting); time.Now().Before(end); <-pace.C {
		number, began := byte(len(trips)), time.Now()
		_, err := client.Write([]byte{number})
		err = errors.Join(err, client.SetReadDeadline(began.Add(Lost)))
		for echo := []byte{number + 1}; err == nil && echo[0] != number; {
			_, err = client.Read(echo)
		}
		if err != nil {
			trips = append(trips, Lost)
		} else {
			trips = append(trips, time.Since(began))
		}
	}
	return trips, nil
}
