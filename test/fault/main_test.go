package fault_test

import (
	"testing"

	"wayleave.dev/wayleave/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
