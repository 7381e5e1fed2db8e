package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	bystanderCreates = 300
	bystanderRate    = 15
	expiring         = 50_000
)

// bystander is a tenant whose reservations fit on a link of their own.
type bystander struct {
	rig
	pod   *cluster.Pod
	quiet time.Duration
	runs  int
}

func withBystander(ctx context.Context, use func(context.Context, *bystander) error) error {
	return withRig(ctx, func(ctx context.Context, r rig) (err error) {
		b := &bystander{rig: r}
		if b.pod, err = r.startPod(ctx); err != nil {
			return err
		}
		if _, err := r.Kubectl(ctx, "", "create", "namespace", "bystander"); err != nil {
			return err
		}
		if err := r.Client.Create(ctx, cluster.Link("roomy", "1P")); err != nil {
			return err
		}
		if b.quiet, err = b.p99(ctx); err != nil {
			return err
		}
		return use(ctx, b)
	})
}

func (b *bystander) p99(ctx context.Context) (time.Duration, error) {
	b.runs++
	reservations := make([]*v1alpha1.PathReservation, bystanderCreates)
	for i := range reservations {
		reservations[i] = cluster.Reservation("bystander", fmt.Sprintf("r%d-%d", b.runs, i), "1G", 1, "roomy")
	}
	times, err := b.latency(ctx, reservations, bystanderRate, nil)
	if err != nil {
		return 0, err
	}
	return times.percentile(99), nil
}

func (b *bystander) measure(ctx context.Context, while string) error {
	p99, err := b.p99(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("a bystander's p99 %s: %s against %s when quiet: ratio %.2f\n",
		while, p99.Round(time.Millisecond), b.quiet.Round(time.Millisecond), p99.Seconds()/b.quiet.Seconds())
	return nil
}

// fullLink creates a link and its only holder.
func (r rig) fullLink(ctx context.Context, name string) (*v1alpha1.PathReservation, error) {
	holder := cluster.Reservation("default", name, "1G", 1, v1alpha1.LinkName(name))
	if err := errors.Join(r.Client.Create(ctx, cluster.Link(name, "1G")), r.Client.Create(ctx, holder)); err != nil {
		return nil, err
	}
	return holder, r.untilDecided(ctx, holder)
}

// contest measures the bystander while a rival of a holder is decided.
func (b *bystander) contest(ctx context.Context, holder *v1alpha1.PathReservation, while string) error {
	rival := cluster.Reservation("default", holder.Name+"-rival", "1G", 100, holder.Spec.Path...)
	measured := make(chan error)
	go func() { measured <- b.measure(ctx, while) }()
	began := time.Now()
	err := errors.Join(b.Client.Create(ctx, rival), b.untilDecided(ctx, rival), b.Client.Get(ctx, client.ObjectKeyFromObject(rival), rival))
	took := time.Since(began)
	err = errors.Join(err, <-measured)
	fmt.Printf("  its rival was %s after %.1f s\n", rival.Status.Phase, took.Seconds())
	return err
}

// benchHostile runs with no limit on metadata, as for objects that were stored before it.
func benchHostile(ctx context.Context) error {
	return withBystander(ctx, func(ctx context.Context, b *bystander) error {
		if err := b.RemoveMetadataLimit(ctx); err != nil {
			return err
		}
		for _, load := range []func(context.Context) error{b.annotated, b.padded, b.bulky, b.slowEdits} {
			if err := load(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *bystander) annotated(ctx context.Context) error {
	holder, err := b.fullLink(ctx, "annotated")
	if err != nil {
		return err
	}
	defer b.AnnotateInALoop(ctx, holder)()
	return b.contest(ctx, holder, "while four clients annotate a victim")
}

func (b *bystander) padded(ctx context.Context) error {
	holder, err := b.fullLink(ctx, "padded")
	if err != nil {
		return err
	}
	if err := b.Pad(ctx, holder); err != nil {
		return err
	}
	return b.contest(ctx, holder, "while a victim is too large to write")
}

func (b *bystander) bulky(ctx context.Context) error {
	const count = 600
	before, err := peakMiB(b.pod.PID())
	if err != nil {
		return err
	}
	created := make(chan error)
	go func() {
		var err error
		for i := 0; i < count && err == nil; i++ {
			r := cluster.Reservation("default", fmt.Sprint("bulky", i), "1G", 1, "roomy")
			r.Annotations = map[string]string{"padding": strings.Repeat("x", 250_000)}
			err = b.Client.Create(ctx, r)
		}
		created <- err
	}()
	err = errors.Join(b.measure(ctx, fmt.Sprintf("while %d are created with 250 KB each", count)), <-created, b.untilIdle(ctx))
	after, peakErr := peakMiB(b.pod.PID())
	fmt.Printf("  peak memory went from %.0f to %.0f MiB\n", before, after)
	return errors.Join(err, peakErr)
}

// benchExpiry measures the bystander from the instant at which many grants end.
func benchExpiry(ctx context.Context) error {
	return withBystander(ctx, func(ctx context.Context, b *bystander) error {
		admit := func(prefix string, count int, end time.Time) error {
			reservations := make([]*v1alpha1.PathReservation, count)
			for i := range reservations {
				reservations[i] = cluster.Reservation("default", fmt.Sprint(prefix, i), "1G", 1, "roomy")
				reservations[i].Spec.EndTime = cluster.At(end)
			}
			if _, err := create(ctx, b.Client, reservations); err != nil {
				return fmt.Errorf("creating %d that end at %s: %w", count, end.UTC().Format(time.RFC3339), err)
			}
			return b.untilIdle(ctx)
		}
		// A sample shows how far ahead the end must be for all of them to be admitted first.
		// The margin allows for the machine's drift, and for the pace falling as the cluster fills.
		const sample, margin = 2500, 1.5
		began := time.Now()
		if err := admit("sample", sample, began.Add(24*time.Hour)); err != nil {
			return err
		}
		end := time.Now().Add(time.Since(began) * (margin * expiring / sample)).Truncate(time.Second)
		if err := admit("expiring", expiring, end); err != nil {
			return err
		}
		if late := time.Since(end); late > 0 {
			return fmt.Errorf("admitting them took %s longer than the sample suggested", late)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Until(end)):
		}
		if err := b.measure(ctx, fmt.Sprintf("as %d expire at once", expiring)); err != nil {
			return err
		}
		return b.reportExpired(ctx, end)
	})
}

// reportExpired prints how many expiries were written beside the bystander, and fails if none was.
func (r rig) reportExpired(ctx context.Context, end time.Time) error {
	var expired v1alpha1.PathReservationList
	after := time.Since(end)
	if err := r.Client.List(ctx, &expired, client.MatchingFields{"status.phase": string(v1alpha1.PhaseExpired)}); err != nil {
		return err
	}
	if len(expired.Items) == 0 {
		return fmt.Errorf("none had expired after %.0f s", after.Seconds())
	}
	fmt.Printf("  %d had expired after %.0f s\n", len(expired.Items), after.Seconds())
	return nil
}
