// Package e2e_test uses Wayleave as its users do: through a real API server, with real kubectl.
// A test that needs flags, a restart or a pod runs the built controller.
package e2e_test

import (
	"testing"

	"wayleave.dev/wayleave/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
