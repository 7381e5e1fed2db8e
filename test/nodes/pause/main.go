// Command pause holds a pod's namespaces open. To each address that -send names, it sends about
// 2 Mbit/s from its first moment, for two minutes at most. Each datagram holds the pod's name.
package main

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	flag.Func("send", "a UDP `address` to send to", func(address string) error {
		connection, err := new(net.Dialer).DialContext(ctx, "udp", address)
		if err == nil {
			go send(connection)
		}
		return err
	})
	flag.Parse()
	<-ctx.Done()
}

func send(connection net.Conn) {
	for end := time.Now().Add(2 * time.Minute); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		fmt.Fprintf(connection, "%-1300s", os.Getenv("HOSTNAME"))
	}
}
