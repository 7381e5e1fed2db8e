package cluster

import (
	"context"
	"fmt"
	"sort"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// Pad adds metadata to a reservation until etcd would refuse one byte more. The limit on
// metadata must have been removed.
func (c *Cluster) Pad(ctx context.Context, r *v1alpha1.PathReservation) error {
	var labels []string
	for i := range 11_000 {
		labels = append(labels, fmt.Sprintf(`"%063d":"%063d"`, i, i))
	}
	if err := c.patchMetadata(ctx, r, `"labels":{`+strings.Join(labels, ",")+"}"); err != nil {
		return err
	}
	// The last size that the search tries with success is the largest.
	const mostAnnotationBytes = 250_000
	var refusal error
	sort.Search(mostAnnotationBytes, func(size int) bool {
		err := c.patchMetadata(ctx, r, `"annotations":{"padding":"`+strings.Repeat("x", size)+`"}`)
		if err != nil {
			refusal = err
		}
		return err != nil
	})
	if refusal == nil || !strings.Contains(refusal.Error(), "too large") {
		return fmt.Errorf("padding did not reach the limit of etcd: %w", refusal)
	}
	return nil
}

// AnnotateInALoop has four clients annotate a reservation as fast as they can, until stop is called.
func (c *Cluster) AnnotateInALoop(ctx context.Context, r *v1alpha1.PathReservation) (stop func()) {
	ctx, cancel := context.WithTimeout(ctx, 2*Patience)
	var clients sync.WaitGroup
	for i := range 4 {
		clients.Go(func() {
			for n := 0; ctx.Err() == nil; n++ {
				_ = c.patchMetadata(ctx, r, fmt.Sprintf(`"annotations":{"client-%d":"%d"}`, i, n))
			}
		})
	}
	return func() {
		cancel()
		clients.Wait()
	}
}

func (c *Cluster) patchMetadata(ctx context.Context, r *v1alpha1.PathReservation, members string) error {
	target := &v1alpha1.PathReservation{}
	target.Namespace, target.Name = r.Namespace, r.Name
	return c.Client.Patch(ctx, target, client.RawPatch(types.MergePatchType, []byte(`{"metadata":{`+members+`}}`)))
}
