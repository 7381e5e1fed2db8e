package controllers

import (
	"math/rand/v2"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/utils/ptr"

	"wayleave.dev/wayleave/controllers/allocator"
	"wayleave.dev/wayleave/internal/engine"
)

// DefaultNamespace is where config/default installs Wayleave.
const DefaultNamespace = "wayleave-system"

// Options configures the controllers. The zero value gives the defaults in docs/flags.md.
type Options struct {
	// Policy is the name of a policy in docs/internals/decisions.md. It defaults to "randomized".
	Policy string
	// Seed seeds the random choices. It defaults to a secret, random one.
	Seed *uint64
	// RejectedMemory is how long a rejected reservation counts towards link prices. It defaults to an hour.
	RejectedMemory *time.Duration
	// RequireQuota grants nothing to a namespace that has no quota.
	RequireQuota bool
	// DeleteFinishedAfter is how long Rejected and Expired reservations are kept, or zero
	// to keep them for ever.
	DeleteFinishedAfter time.Duration
	// MaxCost caps costs in namespaces that have no cap of their own, unless it is zero.
	MaxCost int64
	// DisableClaims turns off BandwidthClaims, the admission check for Kueue, and the gating of pods.
	DisableClaims bool
	// Shaping turns on the condition Enforced and the watch on the agents, which run in Namespace.
	Shaping bool
	// Allocator divides the Shared links, if Shaping is on.
	Allocator allocator.Options

	// Namespace holds the fence, so processes that may run at the same time must agree on it.
	// It defaults to DefaultNamespace.
	Namespace string
	// Metrics is where the metrics are registered. If it is nil, they are not exported.
	Metrics prometheus.Registerer
}

func (o *Options) engineConfig() (engine.Config, error) {
	config := engine.Config{
		Policy:         engine.Randomized,
		Seed:           ptr.Deref(o.Seed, rand.Uint64()), // the operating system seeds this generator
		RejectedMemory: ptr.Deref(o.RejectedMemory, engine.DefaultRejectedMemory),
		RequireQuota:   o.RequireQuota,
	}
	if o.Policy == "" {
		return config, nil
	}
	err := config.Policy.Set(o.Policy)
	return config, err
}
