package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// benchOutage measures the bystander from the instant at which a crowded link goes down. Half of its
// holders have room on another.
func benchOutage(ctx context.Context) error {
	const holders = 10_000
	return withBystander(ctx, func(ctx context.Context, b *bystander) error {
		link := cluster.Link("a--b", "10T")
		reservations := make([]*v1alpha1.PathReservation, holders)
		for i := range reservations {
			reservations[i] = cluster.Reservation("default", fmt.Sprint("holder", i), "1G", int64(1+i%100))
			reservations[i].Spec.From, reservations[i].Spec.To = "a", "b"
		}
		if err := b.Client.Create(ctx, link); err != nil {
			return err
		}
		_, err := create(ctx, b.Client, reservations)
		if err := errors.Join(err, b.untilIdle(ctx), b.Client.Create(ctx, cluster.Link("a--b--2", "5T"))); err != nil {
			return err
		}

		asked := time.Now()
		forecast, err := b.Kubectl(ctx, "", "patch", "link", link.Name, "--type=merge", "--dry-run=server", "-p", `{"spec":{"outages":[{}]}}`)
		if err != nil {
			return err
		}
		fmt.Printf("in %.1f s: %s\n", time.Since(asked).Seconds(), strings.ReplaceAll(forecast, "\n", " "))
		began := time.Now()
		if err := b.Client.Patch(ctx, link, client.RawPatch(types.MergePatchType, []byte(`{"spec":{"outages":[{}]}}`))); err != nil {
			return err
		}
		err = errors.Join(b.measure(ctx, fmt.Sprintf("as a link with %d holders goes down", holders)), b.untilIdle(ctx))
		fmt.Printf("  all were moved or suspended after %.0f s\n", time.Since(began).Seconds())
		return err
	})
}
