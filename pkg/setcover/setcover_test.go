package setcover

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func drawInstance(t *rapid.T, dearest int) (Instance, []Element) {
	instance := Instance{Elements: rapid.IntRange(1, 12).Draw(t, "elements")}
	element := rapid.Map(rapid.IntRange(0, instance.Elements-1), func(j int) Element { return Element(j) })
	for range rapid.IntRange(1, 25).Draw(t, "sets") {
		instance.Sets = append(instance.Sets, Set{
			Elements: rapid.SliceOfDistinct(element, rapid.ID).Draw(t, "set"),
			Cost:     float64(rapid.IntRange(1, dearest).Draw(t, "cost")),
		})
	}
	return instance, rapid.SliceOfN(element, 10, 80).Draw(t, "requests")
}

// replay checks a run against its own count of the cover, and returns the chosen sets.
func replay(t *rapid.T, instance Instance, requests []Element, share float64, request func(Element) ([]SetID, error)) []SetID {
	var chosen []SetID
	requested, covered, available := make([]int, instance.Elements), make([]int, instance.Elements), make([]int, instance.Elements)
	for _, set := range instance.Sets {
		for _, j := range set.Elements {
			available[j]++
		}
	}
	for _, j := range requests {
		added, err := request(j)
		if requested[j] == available[j] {
			if !errors.Is(err, ErrUncoverable) || len(added) > 0 {
				t.Fatalf("one request too many for %d: got %v, %v", j, added, err)
			}
			continue
		}
		if err != nil {
			t.Fatal(err)
		}
		requested[j]++
		for _, s := range added {
			if slices.Contains(chosen, s) {
				t.Fatalf("set %d is chosen twice", s)
			}
			chosen = append(chosen, s)
			for _, member := range instance.Sets[s].Elements {
				covered[member]++
			}
		}
		if float64(covered[j]) < share*float64(requested[j]) {
			t.Fatalf("element %d is requested %d times and covered %d times", j, requested[j], covered[j])
		}
	}
	return chosen
}

func TestReductionCoversAndLazyChoosesAmongLiteral(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		instance, requests := drawInstance(t, rapid.SampledFrom([]int{1, 10, 1e6}).Draw(t, "highest cost"))
		seed := rapid.Uint64().Draw(t, "seed")
		chosen := map[Mode][]SetID{}
		for _, mode := range []Mode{Lazy, Literal} {
			r, err := NewReduction(instance, mode, rand.NewPCG(seed, 0))
			if err != nil {
				t.Fatal(err)
			}
			chosen[mode] = replay(t, instance, requests, 1, r.Request)
		}
		for _, s := range chosen[Lazy] {
			if !slices.Contains(chosen[Literal], s) {
				t.Fatalf("only the lazy run chose set %d", s)
			}
		}
	})
}

func potential(b *Bicriteria) float64 {
	sum := 0.0
	for j, sets := range b.containing {
		exponent := 0.0
		for _, s := range sets {
			exponent += 2 * b.setWeight[s]
		}
		sum += math.Pow(float64(len(b.containing)), exponent-2*float64(b.covered[j]))
	}
	return sum
}

func TestBicriteriaCoversAndItsPotentialNeverRises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		instance, requests := drawInstance(t, 1)
		epsilon := rapid.Float64Range(1e-6, 1-1e-6).Draw(t, "epsilon")
		b, err := NewBicriteria(instance, epsilon)
		if err != nil {
			t.Fatal(err)
		}
		last := float64(instance.Elements * instance.Elements)
		replay(t, instance, requests, 1-epsilon, func(j Element) ([]SetID, error) {
			added, err := b.Request(j)
			now := potential(b)
			if now > last*(1+1e-9) {
				t.Fatalf("the potential rose from %v to %v", last, now)
			}
			last = now
			return added, err
		})
	})
}

func TestBadArguments(t *testing.T) {
	good := Instance{Elements: 2, Sets: []Set{{[]Element{0, 1}, 1}}}
	for name, tc := range map[string]struct {
		instance Instance
		epsilon  float64
		request  Element
	}{
		"no elements":       {Instance{}, 0.5, 0},
		"stranger in a set": {Instance{1, []Set{{[]Element{1}, 1}}}, 0.5, 0},
		"repeat in a set":   {Instance{1, []Set{{[]Element{0, 0}, 1}}}, 0.5, 0},
		"free set":          {Instance{1, []Set{{[]Element{0}, 0}}}, 0.5, 0},
		"epsilon 0":         {good, 0, 0},
		"epsilon 1":         {good, 1, 0},
		"epsilon NaN":       {good, math.NaN(), 0},
		"unknown element":   {good, 0.5, 2},
	} {
		b, err := NewBicriteria(tc.instance, tc.epsilon)
		if err == nil {
			_, err = b.Request(tc.request)
		}
		if !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: got %v, want ErrInvalid", name, err)
		}
	}
}
