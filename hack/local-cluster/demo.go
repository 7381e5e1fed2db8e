package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"wayleave.dev/wayleave/test/cluster"
)

// step is a kubectl command, and what its output must hold for the demo to be telling the truth.
type step struct{ title, command, want string }

var steps = []step{
	{"Two links of 10G", "apply -f config/samples/1-links.yaml", "created"},
	{"An admission", "apply -f config/samples/2-nightly-backup.yaml", "created"},
	{"", "wait --for=condition=Admitted pres/nightly-backup", "condition met"},
	{"A refusal", "apply -f config/samples/3-batch-export.yaml", "created"},
	{"", "wait --for=condition=Stalled pres/batch-export", "condition met"},
	{"", "get pres/batch-export -o jsonpath={.status.message}", "short of the 4G"},
	{"A preemption", "apply -f config/samples/4-live-video.yaml", "created"},
	{"", "wait --for=condition=Admitted pres/live-video", "condition met"},
	{"", "wayleave explain nightly-backup", "default/live-video"},
	{"A denial by the webhook", "apply -f config/samples/5-too-wide.yaml", "can never fit"},
	{"The result", "get pres", "Preempted"},
	{"", "wayleave top", "5G"},
	{"A claim, and a pod that uses it", "apply -f config/samples/claims/replication.yaml", "created"},
	{"", "wait --for=condition=Active bwc/replication", "condition met"},
	{"", "get bwc", "Granted"},
	{"It gives way, and keeps what is still free", "wayleave reserve launch --from fra --to lon --bandwidth 4G --cost 50 --for 5s", "PreemptedOthers"},
	{"", "wait --for=jsonpath={.status.granted}=1G bwc/replication", "condition met"},
	{"", "wayleave explain pod/replica", "and then 2G"},
	{"It comes back", "wait --for=jsonpath={.status.granted}=2G bwc/replication", "condition met"},
	{"", "get bwc", "Granted"},
}

func demo(ctx context.Context, c *cluster.Cluster, _ *cluster.Pod) error {
	for _, s := range steps {
		if s.title != "" {
			fmt.Printf("\n# %s\n", s.title)
		}
		output, err := c.Kubectl(ctx, "", strings.Fields(s.command)...)
		fmt.Printf("$ kubectl %s\n%s\n", s.command, strings.TrimSpace(output))
		if !strings.Contains(output, s.want) {
			return errors.Join(fmt.Errorf("expected the output to say %q", s.want), err)
		}
	}
	fmt.Println()
	return nil
}
