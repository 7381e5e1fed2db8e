// Package monitoring_test runs the chart's alerts and dashboard through the real Prometheus.
package monitoring_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

var installed = flag.Bool("prometheus", false, "prometheus and promtool are on the PATH")

func TestMonitoring(t *testing.T) {
	if !*installed {
		t.Skip("make test-monitoring runs this")
	}
	e := Running(t)
	e.Run("alerts", testAlerts)
	e.Run("dashboard", testDashboard)
}

func testAlerts(e *Env) {
	var rule struct{ Spec json.RawMessage }
	e.Must(yaml.Unmarshal([]byte(e.Shell("helm template charts/wayleave --set=prometheusRule.enabled=true --show-only=templates/alerts.yaml")), &rule))
	e.Must(os.WriteFile(filepath.Join(e.ShellDir(), "alerts.yaml"), rule.Spec, 0o600))
	e.Must(os.CopyFS(e.ShellDir(), os.DirFS("testdata")))
	e.Shell("promtool check rules alerts.yaml; promtool test rules alerts_test.yaml")

	var alerts struct {
		Groups []struct{ Rules []struct{ Alert string } }
	}
	e.Must(json.Unmarshal(rule.Spec, &alerts))
	for _, path := range []string{"testdata/alerts_test.yaml", cluster.Root("docs", "metrics.md")} {
		text, err := os.ReadFile(path)
		e.Must(err)
		for _, rule := range alerts.Groups[0].Rules {
			e.Says(string(text), rule.Alert)
		}
	}
}

// testDashboard has Prometheus scrape a controller whose link is contested. Every panel must then have
// data, but for the agent's and the allocator's: test/nodes and test/install check their names.
func testDashboard(e *Env) {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	text, err := os.ReadFile(cluster.Root("charts", "wayleave", "dashboards", "wayleave.json"))
	e.Must(err)
	e.Must(json.Unmarshal(text, &dashboard))
	if len(dashboard.Panels) == 0 {
		e.T.Fatal("the dashboard has no panels")
	}

	e.Links("10G", "l")
	e.Decide(Ask("holder", "10G", 1000, "l"), v1alpha1.ReasonFits)
	for i := range 20 {
		e.Decide(Ask(fmt.Sprint("rival-", i), "10G", 2, "l"), v1alpha1.ReasonInsufficientCapacity)
	}
	e.Create(cluster.ShapedLink("shaped", "1M", "2M", "wan"))
	e.Quotas(cluster.Quota("default", 1000, "10G", ""))
	e.Decide(Ask("over", "1G", 1, "l"), v1alpha1.ReasonQuotaExceeded)
	e.Refused(e.Client.Create(e.T.Context(), Ask("far-over", "1G", 1001, "l")), "totalCost")
	address := startPrometheus(e)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			query := url.Values{"query": {strings.ReplaceAll(target.Expr, "$__rate_interval", "1m")}}
			e.Eventually(func() error {
				body, err := cluster.Get(e.T.Context(), http.DefaultClient, "http://"+address+"/api/v1/query?"+query.Encode())
				if err == nil && !strings.Contains(body, `"value"`) && !strings.Contains(target.Expr, "wayleave_shaped_") && !strings.Contains(target.Expr, "wayleave_allocator_") {
					err = fmt.Errorf("%q has no data for %s", panel.Title, target.Expr)
				}
				return err
			})
		}
	}
}

func startPrometheus(e *Env) (address string) {
	ctx, dir := e.T.Context(), e.T.TempDir()
	e.Do("create serviceaccount scraper")
	e.Do("create clusterrolebinding scraper --serviceaccount=default:scraper --clusterrole=wayleave-metrics-reader")
	account, err := e.TokenConfig(ctx, "default", "scraper")
	e.Must(err)
	const config = `scrape_configs: [{job_name: wayleave, scrape_interval: 1s, scheme: https, tls_config: {insecure_skip_verify: true},
  authorization: {credentials: %q}, static_configs: [{targets: [%q]}]}]`
	e.Must(os.WriteFile(filepath.Join(dir, "config.yaml"), fmt.Appendf(nil, config, account.BearerToken, e.Pods()[0].MetricsAddress), 0o600))

	reserved, err := e.ReserveAddress(ctx)
	e.Must(err)
	address = reserved.String()
	prometheus := exec.CommandContext(ctx, "prometheus", "--config.file="+dir+"/config.yaml", "--storage.tsdb.path="+dir+"/data", "--web.listen-address="+address)
	e.Must(prometheus.Start())
	e.T.Cleanup(func() { _ = prometheus.Wait() }) // the end of the context has killed it
	return address
}
