package generate

import (
	"math/rand/v2"

	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// hard sets two traps, one after the other, on separate links.
func hard(random *rand.Rand, reservations int) *simulate.Scenario {
	s := &simulate.Scenario{}
	longHaul(random, s, reservations/3)
	creeping(random, s, reservations-len(s.Events))
	return s
}

// longHaul fills a chain of links end to end, and then asks for each link alone at a
// slightly lower cost. A rule that compares two costs at a time refuses all the short
// reservations, where giving up the few long ones would do.
func longHaul(random *rand.Rand, s *simulate.Scenario, reservations int) {
	hops := 20 + random.IntN(20)
	gigabits := reservations / (hops + 1)
	if gigabits == 0 {
		return
	}
	var chain []ledger.LinkName
	for i := range hops {
		link := linkBetween(siteName(i), siteName(i+1), ledger.Bandwidth(gigabits)*ledger.Gbps)
		s.Links, chain = append(s.Links, link), append(chain, link.Name)
	}
	add := func(path []ledger.LinkName, minCost int) {
		addArrival(s, Epoch+ledger.Instant(len(s.Events)), ledger.Ask{
			Path: path, Bandwidth: ledger.Gbps, Window: ledger.Window{End: ledger.Forever}, Cost: ledger.Cost(minCost + random.IntN(20)),
		})
	}
	for range gigabits {
		add(chain, 100)
	}
	for _, i := range random.Perm(gigabits * hops) {
		add(chain[i%hops:i%hops+1], 80)
	}
}

// creeping overloads one link with short reservations, each a little more costly than the last.
// A rule that always prefers the higher cost preempts nearly all of them just before they end.
func creeping(random *rand.Rand, s *simulate.Scenario, reservations int) {
	gigabits := 12 + random.IntN(12)
	link := linkBetween("a", "b", ledger.Bandwidth(gigabits)*ledger.Gbps)
	s.Links = append(s.Links, link)
	for i := range reservations {
		at := Epoch + ledger.Instant(len(s.Events))
		addArrival(s, at, ledger.Ask{
			Path: []ledger.LinkName{link.Name}, Bandwidth: ledger.Gbps, Cost: ledger.Cost(100 + i/5),
			Window: ledger.Window{End: at + ledger.Instant(gigabits+random.IntN(gigabits))},
		})
	}
}
