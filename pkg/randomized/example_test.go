package randomized_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"wayleave.dev/wayleave/pkg/fractional"
	"wayleave.dev/wayleave/pkg/randomized"
)

func Example() {
	algorithm := randomized.New(rand.NewPCG(1, 0))
	edges := []fractional.Edge{algorithm.AddEdge(1)}
	for _, cost := range []float64{1, 100} {
		id, rejected, err := algorithm.Arrive(fractional.Request{Edges: edges, Demand: 1, Cost: cost})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("request", id, "rejects", rejected)
	}
	// Output:
	// request 0 rejects []
	// request 1 rejects [0]
}
