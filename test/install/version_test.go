package install_test

import (
	"os"
	"regexp"
	"testing"

	"wayleave.dev/wayleave/test/cluster"
)

func TestTheOldestKubernetesThatIsAllowedIsTheOneTested(t *testing.T) {
	minor := func(pattern string, path ...string) string {
		text, err := os.ReadFile(cluster.Root(path...))
		if err != nil {
			t.Fatal(err)
		}
		return string(regexp.MustCompile(pattern).FindSubmatch(text)[1])
	}
	allowed, tested := minor(`kubeVersion: ">=(1\.\d+)`, chart, "Chart.yaml"), minor(`k8s.io/kubernetes v(1\.\d+)`, "hack", "tools", "oldest", "go.mod")
	if allowed != tested {
		t.Errorf("the chart allows %s, and make test-oldest runs %s", allowed, tested)
	}
}
