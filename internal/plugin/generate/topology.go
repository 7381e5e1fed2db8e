package generate

import (
	"math"
	"math/rand/v2"
	"slices"

	"wayleave.dev/wayleave/internal/ledger"
)

// topology scatters sites on a square and joins each to the nearest before it, and many to
// the second nearest as well. The early sites become a backbone, with long and fast links.
func topology(random *rand.Rand, sites int) []ledger.LinkSpec {
	const (
		dualHomed = 0.45
		backbone  = 0.15
	)
	var links []ledger.LinkSpec
	points := make([][2]float64, sites)
	for i := range points {
		points[i] = [2]float64{random.Float64(), random.Float64()}
		distances := make([]float64, i)
		for j := range distances {
			distances[j] = math.Hypot(points[i][0]-points[j][0], points[i][1]-points[j][1])
		}
		capacity, uplinks := 10*ledger.Gbps, 1
		if float64(i) < backbone*float64(sites) {
			capacity, uplinks = 20*ledger.Gbps, 2
		} else if random.Float64() < dualHomed {
			uplinks = 2
		}
		for range min(uplinks, i) {
			j := slices.Index(distances, slices.Min(distances))
			distances[j] = math.Inf(1)
			links = append(links, linkBetween(siteName(i), siteName(j), capacity), linkBetween(siteName(j), siteName(i), capacity))
		}
	}
	return links
}
