package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
)

const (
	ofEachShape = 1000
	longestPath = 64
	// longestNames is the length of each name in a path at both of its limits.
	longestNames = 4096 / longestPath
)

func pathOf(first int) (path []v1alpha1.LinkName) {
	for i := range longestPath {
		path = append(path, v1alpha1.LinkName(fmt.Sprintf("%0*d", longestNames, first+i)))
	}
	return path
}

// shapes are a plain reservation, and then the largest that a tenant can write.
var shapes = []struct {
	name  string
	build func(i int, spec *v1alpha1.PathReservationSpec)
}{
	{"plain", func(_ int, spec *v1alpha1.PathReservationSpec) { spec.Path = []v1alpha1.LinkName{"a--b"} }},
	{"the largest selector", func(i int, spec *v1alpha1.PathReservationSpec) {
		spec.From, spec.To, spec.LinkSelector = "a", "b", cluster.LargestSelector(i)
	}},
	{"the largest selector, between the longest names", func(i int, spec *v1alpha1.PathReservationSpec) {
		name := v1alpha1.NodeName(fmt.Sprint(strings.Repeat("𝔸", 248), i))
		spec.From, spec.To, spec.LinkSelector = name+"a", name+"b", cluster.LargestSelector(i)
	}},
	{"the longest path, of missing links", func(i int, spec *v1alpha1.PathReservationSpec) { spec.Path = pathOf((i + 1) * longestPath) }},
	{"the longest path, booked for a time of its own", func(i int, spec *v1alpha1.PathReservationSpec) {
		start := time.Now().Add(time.Duration(i+1) * time.Hour)
		spec.Path, spec.StartTime, spec.EndTime = pathOf(0), cluster.At(start), cluster.At(start.Add(time.Minute))
	}},
}

// benchSize measures what one reservation of each shape adds to the leader's heap.
func benchSize(ctx context.Context) error {
	return withRig(ctx, func(ctx context.Context, r rig) error {
		if _, err := r.startPod(ctx, "--pprof-bind-address="+pprofAddress); err != nil {
			return err
		}
		links := []*v1alpha1.Link{cluster.Link("a--b", "1P")}
		for _, name := range pathOf(0) {
			links = append(links, cluster.Link(string(name), "1P"))
		}
		if _, err := create(ctx, r.Client, links); err != nil {
			return err
		}
		var before, plain float64
		// The first round only warms the controller up.
		for round, shape := range append(shapes[:1:1], shapes...) {
			reservations := make([]*v1alpha1.PathReservation, ofEachShape)
			for i := range reservations {
				reservations[i] = cluster.Reservation("default", fmt.Sprint("r", round, "-", i), "1M", 1)
				shape.build(i, &reservations[i].Spec)
			}
			after, err := r.heapWith(ctx, reservations)
			if err != nil {
				return err
			}
			each := (after - before) / ofEachShape / 1024
			if before = after; round == 1 {
				plain = each
			}
			if round > 0 {
				fmt.Printf("%s: %.1f KiB of live heap each: ratio %.1f\n", shape.name, each, each/plain)
			}
		}
		return nil
	})
}

// heapWith creates some reservations, and returns the controller's live heap in bytes once it has decided them.
func (r rig) heapWith(ctx context.Context, reservations []*v1alpha1.PathReservation) (bytes float64, err error) {
	if _, err := create(ctx, r.Client, reservations); err != nil {
		return 0, err
	}
	if err := until(ctx, time.Millisecond, func() (bool, error) {
		writes, err := r.writesOver(ctx, 2*time.Second)
		return writes["pathreservations"] == 0, err
	}); err != nil {
		return 0, err
	}
	profile, err := cluster.Get(ctx, http.DefaultClient, "http://"+pprofAddress+"/debug/pprof/heap?gc=1&debug=1")
	if err != nil {
		return 0, err
	}
	_, figure, _ := strings.Cut(profile, "# HeapAlloc = ")
	_, err = fmt.Sscan(figure, &bytes)
	return bytes, err
}
