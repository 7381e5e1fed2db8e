package e2e_test

import (
	"os"
	"regexp"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func TestTheTutorialAndTheRecipes(t *testing.T) {
	t.Parallel()
	t.Run("the README", func(t *testing.T) {
		e := Running(t)
		readme, err := os.ReadFile(cluster.Root("README.md"))
		e.Must(err)
		_, err = e.Kubectl(t.Context(), string(regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(readme)[1]), "apply", "-f", "-")
		e.Must(err)
		e.Do("wait bwc/backup --for condition=Ready")
	})
	t.Run("the tutorial", func(t *testing.T) {
		e := Running(t)
		e.Follow("tutorial.md")
		e.Says(e.Do("wayleave top uplink"), "sync-")
	})
	t.Run("a firm event", func(t *testing.T) { Running(t).Follow("recipes/event.md") })
	t.Run("maintenance", func(t *testing.T) {
		e := Running(t)
		e.Follow("recipes/maintenance.md")
		e.Await(Ask("copy", "1", 1), v1alpha1.ReasonRescheduled)
	})
}
