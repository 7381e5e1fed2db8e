package main

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"
	"k8s.io/client-go/rest"

	"wayleave.dev/wayleave/test/cluster"
)

const pprofAddress = "127.0.0.1:16060"

// profileCPU records the next twenty seconds of both processes, of which half are their turns.
func (r rig) profileCPU(ctx context.Context) error {
	admin, err := rest.HTTPClientFor(r.Config)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.Go(func() error { return saveProfile(ctx, "apiserver", admin, r.Config.Host, "profile?seconds=20") })
	group.Go(func() error {
		return saveProfile(ctx, "controller", http.DefaultClient, "http://"+pprofAddress, "profile?seconds=20")
	})
	return group.Wait()
}

func profileHeap(ctx context.Context) error {
	return saveProfile(ctx, "controller-heap", http.DefaultClient, "http://"+pprofAddress, "heap?gc=1")
}

// saveProfile does nothing unless profiles were asked for.
func saveProfile(ctx context.Context, name string, client *http.Client, host, query string) error {
	if *profile == "" {
		return nil
	}
	data, err := cluster.Get(ctx, client, strings.TrimSuffix(host, "/")+"/debug/pprof/"+query)
	return errors.Join(err, os.MkdirAll(*profile, 0o750), os.WriteFile(filepath.Join(*profile, name+".prof"), []byte(data), 0o600))
}
