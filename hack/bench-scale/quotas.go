package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const tenants = 1000

// benchQuotas counts the writes of a drain, on the large network, in which every namespace has a quota.
func benchQuotas(ctx context.Context) error {
	t, err := newTraffic(largeNodes, backlog)
	if err != nil {
		return err
	}
	namespaces, quotas := make([]*corev1.Namespace, tenants), make([]*v1alpha1.ReservationQuota, tenants)
	var totalCost int64
	for i, reservation := range t.reservations {
		reservation.Namespace, totalCost = fmt.Sprint("team-", i%tenants), totalCost+reservation.Spec.Cost
	}
	for i := range tenants {
		namespaces[i] = &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: t.reservations[i].Namespace}}
		quotas[i] = cluster.Quota(namespaces[i].Name, 3*totalCost/tenants/2, "1T", "1k")
	}
	return withRig(ctx, func(ctx context.Context, r rig) error {
		_, namespaceErr := create(ctx, r.Client, namespaces)
		_, quotaErr := create(ctx, r.Client, quotas)
		if err := errors.Join(namespaceErr, quotaErr, r.RemoveWebhook(ctx)); err != nil {
			return err
		}
		if _, err := r.load(ctx, t); err != nil {
			return err
		}
		return r.drainUnderQuotas(ctx, t)
	})
}

func (r rig) drainUnderQuotas(ctx context.Context, t traffic) error {
	var pod *cluster.Pod
	var took time.Duration
	writes, err := r.writesDuring(ctx, func() (err error) {
		if pod, err = r.launchPod(ctx); err != nil {
			return err
		}
		err = pod.WaitForLog(ctx, cluster.TookOver)
		began := time.Now()
		defer func() { took = time.Since(began) }()
		return errors.Join(err, r.untilDecided(ctx, t.reservations[backlog-1]), until(ctx, 500*time.Millisecond, func() (bool, error) {
			var pending v1alpha1.PathReservationList
			err := r.Client.List(ctx, &pending, client.MatchingFields{"status.phase": string(v1alpha1.PhasePending)})
			return len(pending.Items) == 0, err
		}))
	})
	if err != nil {
		return err
	}
	afterwards, err := r.writesDuring(ctx, func() error {
		return until(ctx, time.Millisecond, func() (bool, error) {
			writes, err := r.writesOver(ctx, 2*time.Second)
			return writes["reservationquotas"] == 0, err
		})
	})
	peak, peakErr := peakMiB(pod.PID())
	fmt.Printf("drain with %d quotas on %d links: %.0f/s, in %.0f MiB\nwrites for each decision: %.2f, from %v, and %.2f once every quota's status has caught up\n",
		tenants, len(t.links), backlog/took.Seconds(), peak, sum(writes)/backlog, writes, (sum(writes)+afterwards["reservationquotas"])/backlog)
	return errors.Join(err, peakErr)
}

func sum(writes map[string]float64) (total float64) {
	for _, count := range writes {
		total += count
	}
	return total
}
