package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

// gridSide is the number of sites along each side of the network that slowEdits fills.
const gridSide = 20

func gridSite(x, y int) v1alpha1.NodeName { return v1alpha1.NodeName(fmt.Sprintf("x%d-y%d", x, y)) }

// crossing returns a routed, flexible, two-way reservation from one side of the grid to the other.
func crossing(name, bandwidth string, cost int64, start time.Time, random *rand.Rand) *v1alpha1.PathReservation {
	r := cluster.Reservation("default", name, bandwidth, cost)
	r.Spec.From, r.Spec.To, r.Spec.Bidirectional = gridSite(0, random.IntN(gridSide)), gridSite(gridSide-1, random.IntN(gridSide)), true
	r.Spec.StartTime, r.Spec.EndTime = cluster.At(start), cluster.At(start.Add(6*time.Hour))
	r.Spec.Duration = &metav1.Duration{Duration: time.Duration(90+random.IntN(120)) * time.Minute}
	return r
}

// slowEdits measures the bystander while a tenant asks again and again for a growth that has every route, slot
// and move to consider, and is refused.
func (b *bystander) slowEdits(ctx context.Context) error {
	var links []*v1alpha1.Link
	for x := range gridSide {
		for y := range gridSide - 1 {
			for _, ends := range [][2]v1alpha1.NodeName{{gridSite(x, y), gridSite(x, y+1)}, {gridSite(y, x), gridSite(y+1, x)}} {
				links = append(links, cluster.Link(string(ends[0]+"--"+ends[1]), "10G"), cluster.Link(string(ends[1]+"--"+ends[0]), "10G"))
			}
		}
	}
	random, start := rand.New(rand.NewPCG(1, 0)), time.Now().Add(24*time.Hour).Truncate(time.Hour)
	grower := crossing("grower", "1M", 1, start, random)
	crowd := []*v1alpha1.PathReservation{grower}
	for i := range 600 {
		r := crossing(fmt.Sprint("crossing", i), "700M", 50, start.Add(time.Duration(random.IntN(3600))*time.Second), random)
		crowd = append(crowd, r)
	}
	if _, err := create(ctx, b.Client, links); err != nil {
		return err
	}
	if _, err := create(ctx, b.Client, crowd); err != nil {
		return err
	}
	if err := b.untilIdle(ctx); err != nil {
		return err
	}

	measured := make(chan error, 1)
	go func() { measured <- b.measure(ctx, "while a tenant repeats an edit that is slow to decide") }()
	for edits := 0; ; edits++ {
		select {
		case err := <-measured:
			fmt.Printf("  it made %d edits\n", edits)
			return err
		default:
		}
		patch := fmt.Appendf(nil, `{"spec":{"bandwidth":"%dM"}}`, 9000+edits%2)
		if err := b.Client.Patch(ctx, grower, client.RawPatch(types.MergePatchType, patch)); err != nil {
			return errors.Join(err, <-measured)
		}
	}
}
