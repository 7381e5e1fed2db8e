package cluster

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

func TestAPortIsGivenOnlyWhileNobodyHoldsOrUsesIt(t *testing.T) {
	var first, second portHolder
	defer first.release()
	defer second.release()
	address, err := first.reserve(t.Context(), portRange{first: quietPorts.first - 1000, count: 1000}) // clear of running suites
	if err != nil {
		t.Fatal(err)
	}
	only := portRange{first: address.Port(), count: 1}
	wantTaken := func(while string) {
		t.Helper()
		if got, err := second.reserve(t.Context(), only); !errors.Is(err, syscall.EADDRINUSE) {
			t.Fatalf("while %s: got %v, %v; want it refused as in use", while, got, err)
		}
	}

	wantTaken("its process is yet to start")
	process, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address.String())
	if err != nil {
		t.Fatalf("the process that it is for cannot bind it: %v", err)
	}
	first.release()
	wantTaken("a process that holds nothing listens on it")
	if err := process.Close(); err != nil {
		t.Fatal(err)
	}
	if got, err := second.reserve(t.Context(), only); err != nil || got != address {
		t.Fatalf("once it is free: got %v, %v; want %v", got, err, address)
	}
}
