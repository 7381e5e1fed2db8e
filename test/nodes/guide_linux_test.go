package nodes_test

import (
	"testing"

	"wayleave.dev/wayleave/test/cluster"
	"wayleave.dev/wayleave/test/nodes"
)

func TestGuide(t *testing.T) {
	e := startShaping(t)
	e.Must(e.nodes.AddWAN(t.Context(), lineRate))
	e.Follow("guide.md", "gateway-1", e.nodes.Gateway().Name, "registry.example.com/encoder:v1", nodes.PauseImage+" --image-pull-policy Never")
	e.goesAs(e.from(cluster.LabelledPod("video", "encoder", "")), "office--hub video/stream")
}
