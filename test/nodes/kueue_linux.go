package nodes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	admissionregistrationv1 "k8s.io/api/admissionregistration/v1"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/test/cluster"
)

const kueueConfig = `apiVersion: config.kueue.x-k8s.io/v1beta2
kind: Configuration
leaderElection: {leaderElect: false}
internalCertManagement: {enable: false}
webhook: {host: %s, port: %d, certDir: %s}
metrics: {bindAddress: "0"}
health: {healthProbeBindAddress: "0"}
integrations: {frameworks: [batch/job]}
featureGates: {VisibilityOnDemand: false}
`

// StartKueue installs Kueue's CRDs and webhooks, and runs it beside the control plane for Jobs.
func (c *Cluster) StartKueue(ctx context.Context) error {
	module, moduleErr := moduleDir(ctx, "kueue", "sigs.k8s.io/kueue")
	folder, err := cluster.Tool(ctx, "kueue")
	if err = errors.Join(err, moduleErr); err != nil {
		return err
	}
	crds := envtest.CRDInstallOptions{Paths: []string{filepath.Join(module, "config/components/crd/bases")}, ErrorIfPathMissing: true, MaxTime: cluster.Patience}
	hooks := &envtest.WebhookInstallOptions{Paths: []string{filepath.Join(module, "config/components/webhook/manifests.yaml")}, LocalServingHost: "127.0.0.1"}
	_, err = envtest.InstallCRDs(c.Config, crds)
	if err = errors.Join(err, hooks.PrepWithoutInstalling()); err != nil {
		return err
	}
	c.OnStop(func() { _ = hooks.Cleanup() }) // it only removes a folder in the sandbox
	// The others are for kinds that it is not to manage, of which Wayleave's own pods are one.
	unwanted := func(rules []admissionregistrationv1.RuleWithOperations) bool {
		return rules[0].APIGroups[0] != "batch" && rules[0].APIGroups[0] != "kueue.x-k8s.io"
	}
	mutating, validating := hooks.MutatingWebhooks[0], hooks.ValidatingWebhooks[0]
	mutating.Webhooks = slices.DeleteFunc(mutating.Webhooks, func(w admissionregistrationv1.MutatingWebhook) bool { return unwanted(w.Rules) })
	validating.Webhooks = slices.DeleteFunc(validating.Webhooks, func(w admissionregistrationv1.ValidatingWebhook) bool { return unwanted(w.Rules) })

	config := filepath.Join(c.Dir, "kueue.yaml")
	if err := os.WriteFile(config, fmt.Appendf(nil, kueueConfig, hooks.LocalServingHost, hooks.LocalServingPort, hooks.LocalServingCertDir), 0o600); err != nil {
		return err
	}
	// Kueue reads a certificate for its metrics from a fixed path, so it gets an /etc of its own.
	const script = `mount -t tmpfs tmpfs /etc && mkdir -p /etc/kueue/metrics && ln -s "$0" /etc/kueue/metrics/certs && exec "$@"`
	command := exec.CommandContext(context.WithoutCancel(ctx), "unshare", "--mount", "sh", "-c", script, hooks.LocalServingCertDir,
		filepath.Join(folder, "kueue"), "--kubeconfig="+c.Kubeconfig, "--config="+config)
	if err := errors.Join(c.launch("kueue", command), hooks.Install(c.Config)); err != nil {
		return err
	}
	return cluster.Eventually(ctx, func() error {
		_, err := c.Kubectl(ctx, "{apiVersion: kueue.x-k8s.io/v1beta2, kind: ResourceFlavor, metadata: {name: probe, finalizers: []}}", "create", "--dry-run=server", "--output=yaml", "--filename=-")
		return err
	})
}

// moduleDir returns the folder of the module that a pinned tool is built from.
func moduleDir(ctx context.Context, tool, module string) (string, error) {
	output, err := exec.CommandContext(ctx, "go", "-C", cluster.Root("hack", "tools", tool), "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return "", fmt.Errorf("finding the module %s: %w", module, err)
	}
	return strings.TrimSpace(string(output)), nil
}
