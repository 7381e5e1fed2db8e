package leader

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/types"
)

func TestReadingPages(t *testing.T) {
	got := &listing{versions: map[types.UID]string{}}
	read := func(page string) error { return got.readPage(json.NewDecoder(strings.NewReader(page))) }
	const first = `{"kind":"List","items":[{"metadata":{"uid":"a","resourceVersion":"1","annotations":{"uid":"x"}}},
		{"metadata":{"uid":"b","resourceVersion":"2"}}],"metadata":{"resourceVersion":"9","continue":"next"}}`
	if err := read(first); err != nil || got.Continue != "next" {
		t.Fatalf("got %+v and %v", got, err)
	}
	if err := read(`{"metadata":{"resourceVersion":"9"},"items":null}`); err != nil || got.Continue != "" || got.ResourceVersion != "9" {
		t.Fatalf("got %+v and %v", got, err)
	}
	if diff := cmp.Diff(map[types.UID]string{"a": "1", "b": "2"}, got.versions); diff != "" {
		t.Error(diff)
	}
	// A page that is cut short must not pass for the last.
	for length := range len(first) {
		if read(first[:length]) == nil {
			t.Fatalf("%q was read with no error", first[:length])
		}
	}
}
