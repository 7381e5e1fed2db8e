package leader

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"

	"wayleave.dev/wayleave/controllers/internal/jsonwalk"
)

const listPageSize = 2000

// listing is the version of every object of a kind, as of one version of the whole.
type listing struct {
	metav1.ListMeta
	versions map[types.UID]string
}

// lister lists one resource. It decodes an object at a time, since tenants choose the size of
// the metadata, and a whole page of that could be gigabytes.
type lister struct {
	api      rest.Interface
	resource schema.GroupVersionResource
}

// list names no resourceVersion, which makes it a consistent read.
func (l lister) list(ctx context.Context) (*listing, error) {
	result := &listing{versions: map[types.UID]string{}}
	for {
		body, err := l.api.Get().Resource(l.resource.Resource).
			Param("limit", strconv.Itoa(listPageSize)).Param("continue", result.Continue).
			SetHeader("Accept", "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1").Stream(ctx)
		if err != nil {
			return nil, err
		}
		if err := errors.Join(result.readPage(json.NewDecoder(body)), body.Close()); err != nil || result.Continue == "" {
			return result, err
		}
	}
}

func (l *listing) readPage(page *json.Decoder) error {
	l.ListMeta = metav1.ListMeta{}
	return jsonwalk.Within(page, func() error {
		switch field, err := page.Token(); {
		case err != nil:
			return err
		case field == "metadata":
			return page.Decode(&l.ListMeta)
		case field == "items":
			return jsonwalk.Within(page, func() error { return l.readItem(page) })
		default:
			return jsonwalk.Skip(page)
		}
	})
}

func (l *listing) readItem(page *json.Decoder) error {
	var item struct {
		Metadata struct {
			UID             types.UID `json:"uid"`
			ResourceVersion string    `json:"resourceVersion"`
		} `json:"metadata"`
	}
	err := page.Decode(&item)
	l.versions[item.Metadata.UID] = item.Metadata.ResourceVersion
	return err
}
