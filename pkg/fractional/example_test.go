package fractional_test

import (
	"fmt"
	"log"

	"wayleave.dev/wayleave/pkg/fractional"
)

func Example() {
	var algorithm fractional.Algorithm
	edge := algorithm.AddEdge(4)
	for range 5 {
		if _, _, err := algorithm.Arrive(fractional.Request{Edges: []fractional.Edge{edge}, Demand: 1, Cost: 1}); err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%.1f ", algorithm.Cost())
	}
	// Output: 0.0 0.0 0.0 0.0 2.5
}
