// Package minheap is a binary heap for the inner loops of routing and victim selection,
// where container/heap would allocate for every element that it pushes or pops.
package minheap

// Entry is a value and the key that orders it.
type Entry[Value any] struct {
	Key   float64
	Value Value
}

// Heap keeps the entry with the least key at index 0.
type Heap[Value any] []Entry[Value]

// Init orders entries that were appended directly.
func (h *Heap[Value]) Init() {
	for i := len(*h)/2 - 1; i >= 0; i-- {
		h.sink(i)
	}
}

// Push adds a value.
func (h *Heap[Value]) Push(key float64, value Value) {
	*h = append(*h, Entry[Value]{key, value})
	s := *h
	for i := len(s) - 1; i > 0 && s[i].Key < s[(i-1)/2].Key; i = (i - 1) / 2 {
		s[i], s[(i-1)/2] = s[(i-1)/2], s[i]
	}
}

// Pop removes the entry with the least key. The heap must not be empty.
func (h *Heap[Value]) Pop() (float64, Value) {
	s := *h
	least, last := s[0], len(s)-1
	s[0], s[last] = s[last], Entry[Value]{}
	*h = s[:last]
	h.sink(0)
	return least.Key, least.Value
}

func (h *Heap[Value]) sink(i int) {
	s := *h
	for child := 2*i + 1; child < len(s); i, child = child, 2*child+1 {
		if child+1 < len(s) && s[child+1].Key < s[child].Key {
			child++
		}
		if s[i].Key <= s[child].Key {
			return
		}
		s[i], s[child] = s[child], s[i]
	}
}
