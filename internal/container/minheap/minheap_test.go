package minheap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestPopsInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOf(rapid.IntRange(0, 20)).Draw(t, "keys")
		var h Heap[int]
		for _, key := range keys[:len(keys)/2] {
			h = append(h, Entry[int]{float64(key), key})
		}
		h.Init()
		for _, key := range keys[len(keys)/2:] {
			h.Push(float64(key), key)
		}
		for _, want := range slices.Sorted(slices.Values(keys)) {
			if _, got := h.Pop(); got != want {
				t.Fatalf("popped %d, want %d", got, want)
			}
		}
	})
}
