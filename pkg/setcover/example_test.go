package setcover_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"wayleave.dev/wayleave/pkg/setcover"
)

var instance = setcover.Instance{Elements: 3, Sets: []setcover.Set{
	{Elements: []setcover.Element{0, 1}, Cost: 1},
	{Elements: []setcover.Element{1, 2}, Cost: 5},
}}

func ExampleReduction() {
	cover, err := setcover.NewReduction(instance, setcover.Lazy, rand.NewPCG(1, 0))
	if err != nil {
		log.Fatal(err)
	}
	for _, element := range []setcover.Element{0, 1, 1, 1} {
		fmt.Println(cover.Request(element))
	}
	// Output:
	// [0] <nil>
	// [] <nil>
	// [1] <nil>
	// [] element cannot be covered: it is requested 3 time(s), but only 2 set(s) contain it
}

func ExampleBicriteria() {
	cover, err := setcover.NewBicriteria(instance, 0.5)
	if err != nil {
		log.Fatal(err)
	}
	// Half of two requests is one set.
	fmt.Println(cover.Request(1))
	fmt.Println(cover.Request(1))
	// Output:
	// [0] <nil>
	// [] <nil>
}
