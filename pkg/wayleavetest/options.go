package wayleavetest

import (
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/wiring"
)

// Option changes an environment from a default installation.
type Option func(*settings)

type settings struct {
	replica      wiring.Options
	quotas       []*v1alpha1.ReservationQuota
	controlPlane *envtest.Environment
}

// Policy is a rule for who gives way when a link is full. docs/internals/decisions.md describes each.
type Policy string

// The policies. Randomized is the default.
const (
	Randomized = Policy(engine.Randomized)
	Cheapest   = Policy(engine.Cheapest)
	Priority   = Policy(engine.Priority)
	FirstCome  = Policy(engine.FirstCome)
	Paper      = Policy(engine.Paper)
)

// WithPolicy is the controller's --policy.
func WithPolicy(policy Policy) Option {
	return func(s *settings) { s.replica.Policy = string(policy) }
}

// WithSeed is the controller's --seed. It makes the random choices repeatable.
func WithSeed(seed uint64) Option {
	return func(s *settings) { s.replica.Seed = &seed }
}

// WithMaxCost is the controller's --max-cost.
func WithMaxCost(cost int64) Option {
	return func(s *settings) { s.replica.MaxCost = cost }
}

// WithRequireQuota is the controller's --require-quota: a namespace with no ReservationQuota gets nothing.
// A quota that exists is enforced with or without it.
func WithRequireQuota() Option {
	return func(s *settings) { s.replica.RequireQuota = true }
}

// WithQuotas creates quotas, and their namespaces, so that they are in force when Start returns.
func WithQuotas(quotas ...*v1alpha1.ReservationQuota) Option {
	return func(s *settings) { s.quotas = append(s.quotas, quotas...) }
}

// WithShaping is the controller's --shaping: reservations have the condition Enforced.
// No agent runs, so no traffic is shaped.
func WithShaping() Option {
	return func(s *settings) { s.replica.Shaping = true }
}

// WithEnvtest passes the control plane to a function before it starts, which may add CRDs, webhooks
// or flags. The caller may keep it, to add users or read its kubeconfig once Start has returned.
func WithEnvtest(configure func(*envtest.Environment)) Option {
	return func(s *settings) { configure(s.controlPlane) }
}
