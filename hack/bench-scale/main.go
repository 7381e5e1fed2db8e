// Command bench-scale measures the built controller against a real API server, each figure
// beside a bare client's in the same run. It needs Linux, whose /proc it reads.
//
//	bench-scale [-profile FOLDER] [-rate N] [drain] [quotas] [hostile] [expiry] [outage] [size] [allocator] [large]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"syscall"
)

var (
	profile     = flag.String("profile", "", "folder for profiles of the controller and the API server during the drain")
	latencyRate = flag.Int("rate", 50, "creations a second while the drain's latencies are measured")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if kubeconfig := os.Getenv(onlyCacheVariable); kubeconfig != "" {
		return onlyCache(ctx, kubeconfig)
	}
	parts := map[string]func(context.Context) error{
		"drain": benchDrain, "quotas": benchQuotas, "large": benchLarge, "hostile": benchHostile, "expiry": benchExpiry, "outage": benchOutage,
		"size": benchSize, "allocator": benchAllocator,
	}
	if runtime.GOOS != "linux" {
		return errors.New("bench-scale needs Linux")
	}
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"drain", "quotas", "hostile", "expiry", "outage", "size", "allocator", "large"}
	}
	for _, name := range names {
		if parts[name] == nil || *latencyRate < 1 {
			return errors.New("usage: bench-scale [-profile FOLDER] [-rate N] [drain] [quotas] [hostile] [expiry] [outage] [size] [allocator] [large]")
		}
		if err := parts[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
