package fault_test

import (
	"net"
	"os"
	"strings"
	"testing"

	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/test/cluster"
)

func TestAControlPlaneThatCannotStartSaysWhy(t *testing.T) {
	t.Parallel()
	c, err := cluster.StartWith(t.Context(), func(server *envtest.APIServer) error {
		squatter, err := new(net.ListenConfig).Listen(t.Context(), "tcp", server.HostPort())
		if err == nil {
			t.Cleanup(func() { _ = squatter.Close() })
		}
		return err
	})
	if err == nil {
		t.Fatalf("it started on a port that was taken; stopping it: %v", c.Stop())
	}
	t.Log(err)
	if !strings.Contains(err.Error(), "address already in use") {
		t.Error("the error does not name the cause")
	}
}

func TestAStoppedClusterLeavesNoFiles(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	c, err := cluster.Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if err := c.Stop(); err != nil {
		t.Fatal(err)
	}
	if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
		t.Errorf("it left %v (%v)", left, err)
	}
}
