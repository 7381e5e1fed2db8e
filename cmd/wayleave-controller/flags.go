package main

import (
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"go.uber.org/zap/zapcore"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"wayleave.dev/wayleave/internal/certs"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/wiring"
)

type options struct {
	replica  wiring.Options
	rotation certs.Rotation
	logging  zap.Options

	leaderElect   bool
	leaseDuration time.Duration

	webhookAddress, metricsAddress, probeAddress, pprofAddress string

	certDir, certSecret, tlsSecret string

	version bool
}

// off is the address that turns a server off.
const off = "0"

func (o *options) bind(flags *flag.FlagSet) {
	o.replica.Policy = string(engine.Randomized)
	flags.Var((*engine.Policy)(&o.replica.Policy), "policy", fmt.Sprintf("who gives way when a link is full: one of %v", engine.Policies()))
	flags.Func("seed", "seed of the random choices, for repeatable tests (default secret and random)", func(text string) error {
		seed, err := strconv.ParseUint(text, 10, 64)
		o.replica.Seed = &seed
		return err
	})
	o.replica.RejectedMemory = flags.Duration("rejected-memory", engine.DefaultRejectedMemory, "how long a rejected reservation counts towards link prices")
	flags.DurationVar(&o.replica.DeleteFinishedAfter, "delete-finished-after", 0, "delete Rejected and Expired reservations after this long (default never)")
	flags.Int64Var(&o.replica.MaxCost, "max-cost", 0, "highest cost allowed in namespaces without a wayleave.dev/max-cost annotation (default no cap)")
	flags.BoolVar(&o.replica.RequireQuota, "require-quota", false, "grant nothing to a namespace that has no ReservationQuota")
	flags.BoolFunc("claims", "book reservations for BandwidthClaims, and hold labelled pods back until they have bandwidth (default true)", func(text string) error {
		enabled, err := strconv.ParseBool(text)
		o.replica.DisableClaims = !enabled
		return err
	})
	flags.BoolVar(&o.replica.Shaping, "shaping", false, "report on the agents that shape traffic, and tell reservations whether they are enforced")
	flags.StringVar(&o.replica.Allocator.Address, "allocator-bind-address", "", "with --shaping, this pod's IP address and a port, at which agents reach the allocator (default: Shared links are not divided)")
	flags.StringVar(&o.replica.Allocator.AgentAccount, "agent-service-account", "wayleave-agent", "service account of the agents, in --namespace")

	flags.StringVar(&o.replica.Namespace, "namespace", os.Getenv("POD_NAMESPACE"), "namespace of the leases and the certificate's Secret (default $POD_NAMESPACE)")
	flags.BoolVar(&o.leaderElect, "leader-elect", true, "wait for the leader's lease before deciding")
	flags.DurationVar(&o.leaseDuration, "leader-elect-lease-duration", 15*time.Second, "how long a standby waits for a silent leader")

	flags.StringVar(&o.webhookAddress, "webhook-bind-address", ":9443", "address of the webhook, or 0 for none")
	flags.StringVar(&o.certDir, "webhook-cert-dir", "/etc/wayleave/certs", "folder with the webhook's tls.crt and tls.key, unless a Secret is named")
	flags.StringVar(&o.tlsSecret, "webhook-tls-secret", "", "Secret from which to read a certificate that someone else issues")
	flags.StringVar(&o.certSecret, "webhook-cert-secret", "", "Secret in which to issue and renew the certificate (default: someone else does)")
	flags.StringVar(&o.rotation.Service, "webhook-service", "wayleave-webhook", "Service to issue the certificate for")
	flags.StringVar(&o.rotation.WebhookConfiguration, "webhook-configuration", "wayleave-webhook", "name of the validating and mutating webhook configurations that are to trust the certificate")

	flags.StringVar(&o.metricsAddress, "metrics-bind-address", ":8443", "address of the authenticated metrics, or 0 for none")
	flags.StringVar(&o.probeAddress, "health-probe-bind-address", ":8081", "address of /healthz and /readyz, or 0 for none")
	flags.StringVar(&o.pprofAddress, "pprof-bind-address", off, "address of the unauthenticated profiler, or 0 for none")
	flags.BoolVar(&o.version, "version", false, "print the version and exit")
	o.logging.StacktraceLevel = zapcore.PanicLevel // a failed request is not a bug, so it needs no stack trace
	o.logging.BindFlags(flags)
}

func (o *options) validate() error {
	switch {
	case o.replica.Namespace == "":
		return errors.New("set --namespace or POD_NAMESPACE")
	case o.replica.MaxCost < 0 || ledger.Cost(o.replica.MaxCost) > ledger.MaxCost:
		return fmt.Errorf("--max-cost must be from 1 to %d, or 0 for no cap", ledger.MaxCost)
	case *o.replica.RejectedMemory < 0 || o.replica.DeleteFinishedAfter < 0:
		return errors.New("--rejected-memory and --delete-finished-after cannot be negative")
	case o.leaseDuration < time.Second:
		return errors.New("--leader-elect-lease-duration must be at least 1s")
	case o.certSecret != "" && o.tlsSecret != "":
		return errors.New("set --webhook-cert-secret or --webhook-tls-secret, not both")
	case o.replica.Allocator.Address != "" && !dialable(o.replica.Allocator.Address):
		return fmt.Errorf("--allocator-bind-address is %q, but agents connect to it, so it must be like 10.0.0.7:9444", o.replica.Allocator.Address)
	}
	return nil
}

func dialable(address string) bool {
	host, _, err := net.SplitHostPort(address)
	ip := net.ParseIP(host)
	return err == nil && ip != nil && !ip.IsUnspecified()
}

func (o *options) certificate() certs.Source {
	switch namespace := o.replica.Namespace; {
	case o.certSecret != "":
		return certs.NewStored(types.NamespacedName{Namespace: namespace, Name: o.certSecret}, &o.rotation)
	case o.tlsSecret != "":
		return certs.NewStored(types.NamespacedName{Namespace: namespace, Name: o.tlsSecret}, nil)
	default:
		return certs.NewMounted(o.certDir)
	}
}
