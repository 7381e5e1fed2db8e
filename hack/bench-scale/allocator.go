package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"wayleave.dev/wayleave/internal/allocation"
	"wayleave.dev/wayleave/internal/allocation/stream"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	fleetSize  = 1000
	sharedLink = "uplink"
	eachGrant  = 8 * ledger.Mbps
	steadyFor  = 30 * time.Second
	// The Link's status shows a mean over ten seconds, so it follows the start of the traffic for this long.
	startsFor = 25 * time.Second
	// The allocator may add this much to the leader.
	mostCores, mostMiB = 0.5, 100
)

// benchAllocator compares a leader that divides a congested line among simulated agents with one
// that has the same objects and no allocator.
func benchAllocator(ctx context.Context) error {
	return withRig(ctx, func(ctx context.Context, r rig) error {
		agents, err := r.newFleet(ctx)
		if err != nil {
			return err
		}
		without, err := r.costWithoutAllocator(ctx)
		if err != nil {
			return err
		}

		var running sync.WaitGroup
		defer running.Wait()
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		for _, a := range agents {
			running.Go(func() { _ = a.Start(ctx) })
			running.Go(func() { a.run(ctx) })
		}
		pod, err := r.launchPod(ctx, "--shaping")
		if err != nil {
			return err
		}
		elected, err := gainLease(ctx, pod, func() error { return nil })
		if err = errors.Join(err, until(ctx, 50*time.Millisecond, func() (bool, error) { return served(agents) == fleetSize, nil })); err != nil {
			return err
		}
		fmt.Printf("%d agents that connect at once all have their grants %.1f s after the election\n", fleetSize, time.Since(elected).Seconds())
		time.Sleep(startsFor)
		with, err := r.steadyCost(ctx, pod)
		if err != nil {
			return err
		}
		fmt.Printf("without the allocator: %s\nwith it: %s\nit adds %.2f cores and %.0f MiB; %d agents have their grants at the end\n",
			without, with, with.cores-without.cores, with.peakMiB-without.peakMiB, served(agents))
		if with.cores-without.cores > mostCores || with.peakMiB-without.peakMiB > mostMiB || served(agents) < fleetSize {
			return fmt.Errorf("want at most %g cores and %d MiB more, and every agent served", mostCores, mostMiB)
		}
		for resource, writes := range with.writes {
			if writes > without.writes[resource]*1.2+1 {
				return fmt.Errorf("the allocator adds writes of %s", resource)
			}
		}
		return nil
	})
}

// newFleet stores a link, and nodes that each have a grant's pod.
func (r rig) newFleet(ctx context.Context) ([]*simulatedAgent, error) {
	_, bindErr := r.Kubectl(ctx, "", "apply", "-f", "config/shaping/bindings.yaml")
	_, labelErr := r.Kubectl(ctx, "", "label", "namespace", r.Namespace, "pod-security.kubernetes.io/enforce-")
	config, err := r.TokenConfig(ctx, r.Namespace, r.Prefix+"-agent")
	if err = errors.Join(err, bindErr, labelErr, r.RemoveWebhook(ctx), r.Client.Create(ctx, cluster.SharedLink(sharedLink, "9G", "10G"))); err != nil {
		return nil, err
	}
	agents := make([]*simulatedAgent, fleetSize)
	return agents, inParallel(ctx, fleetSize, func(ctx context.Context, i int) error {
		name := fmt.Sprint("n", i)
		sender := cluster.LabelledPod("default", name, name)
		sender.Spec.NodeName = name
		pod, err := r.AddNode(ctx, name)
		if err = errors.Join(err, r.Client.Create(ctx, sender), r.Client.Create(ctx, cluster.Reservation("default", name, eachGrant.String(), 1, sharedLink))); err != nil {
			return err
		}
		token, err := r.ProjectToken(ctx, pod, stream.Audience)
		if err != nil {
			return err
		}
		agents[i] = &simulatedAgent{grant: allocation.ClassOf("default", name), greedy: i%2 == 0, floods: i%10 == 0}
		agents[i].Client, err = stream.NewClient(config, stream.ClientOptions{Namespace: r.Namespace, TokenFile: token})
		return err
	})
}

func (r rig) costWithoutAllocator(ctx context.Context) (cost, error) {
	// The first leader decides, so that the two which are compared both start from stored grants.
	var measured cost
	for _, measure := range []bool{false, true} {
		pod, err := r.StartPod(ctx, cluster.PodOptions{Args: []string{"--shaping", "--allocator-bind-address="}})
		if err != nil {
			return measured, err
		}
		if err = errors.Join(pod.WaitForLog(ctx, cluster.TookOver), r.untilIdle(ctx)); err == nil && measure {
			measured, err = r.steadyCost(ctx, pod)
		}
		if err != nil {
			return measured, err
		}
		pod.Signal(syscall.SIGTERM)
		<-pod.Done()
	}
	return measured, nil
}

// cost is what a process uses while nothing but traffic changes.
type cost struct {
	cores, peakMiB float64
	writes         map[string]float64
}

func (c cost) String() string {
	return fmt.Sprintf("%.2f cores, a peak of %.0f MiB, and in %s the writes %v", c.cores, c.peakMiB, steadyFor, c.writes)
}

func (r rig) steadyCost(ctx context.Context, pod *cluster.Pod) (c cost, err error) {
	process, err := procfs.NewProc(pod.PID())
	if err = errors.Join(err, r.untilIdle(ctx)); err != nil {
		return c, err
	}
	c.writes, err = r.writesDuring(ctx, func() error {
		before, beforeErr := process.Stat()
		time.Sleep(steadyFor)
		after, err := process.Stat()
		c.cores = (after.CPUTime() - before.CPUTime()) / steadyFor.Seconds()
		return errors.Join(beforeErr, err)
	})
	if err != nil {
		return c, err
	}
	c.peakMiB, err = peakMiB(pod.PID())
	return c, err
}

// simulatedAgent reports a grant's traffic, which takes all that it gets or else half of the grant.
// Each figure is off by up to 5%, as a measured one would be.
type simulatedAgent struct {
	*stream.Client
	grant          allocation.Class
	greedy, floods bool
	// served is set while the grant can count on 95% of what it is due.
	served atomic.Bool
}

func (a *simulatedAgent) run(ctx context.Context) {
	var rates allocation.Rates
	for due := time.NewTimer(rand.N(allocation.Round)); ; due.Reset(allocation.Round) {
		select {
		case <-ctx.Done():
			return
		case <-due.C:
		case answer := <-a.Answers():
			rates = answer[sharedLink]
		}
		usage := func(class allocation.Class, offered ledger.Bandwidth) allocation.Usage {
			sent := min(offered, rates.Classes[class])
			return allocation.Usage{Sent: sent * (95 + rand.N[ledger.Bandwidth](11)) / 100, HeldBack: sent < offered}
		}
		reserved, unreserved := eachGrant/2, 20*ledger.Kbps
		if a.greedy {
			reserved = ledger.MaxBandwidth
		}
		if a.floods {
			unreserved = ledger.MaxBandwidth
		}
		a.served.Store(rates.Classes[a.grant] >= min(reserved, eachGrant)*95/100)
		a.Report(allocation.Report{sharedLink: {InForce: rates, Classes: map[allocation.Class]allocation.Usage{
			a.grant: usage(a.grant, reserved), allocation.Unreserved: usage(allocation.Unreserved, unreserved),
		}}})
	}
}

func served(agents []*simulatedAgent) (count int) {
	for _, a := range agents {
		if a.served.Load() {
			count++
		}
	}
	return count
}
