package fault_test

import (
	"net"
	"strings"
	"testing"

	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"wayleave.dev/wayleave/test/cluster"
)

func TestAControlPlaneThatCannotStartSaysWhy(t *testing.T) {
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
