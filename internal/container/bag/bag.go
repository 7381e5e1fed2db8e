// Package bag is a list of distinct values from which any can be removed in constant time.
package bag

import "slices"

// maxScanned is the length up to which scanning beats an index, in time and in memory.
const maxScanned = 256

// Bag keeps its values in no particular order, but the same one on every run. The zero value
// is empty.
type Bag[Value comparable] struct {
	values []Value
	// index is made when a value is removed from many, and kept while there are many.
	index map[Value]int32
}

// Values returns the values. The slice is valid until the next change, and read-only.
func (b *Bag[Value]) Values() []Value { return b.values }

// Len returns the number of values.
func (b *Bag[Value]) Len() int { return len(b.values) }

// Add adds a value that the bag does not have.
func (b *Bag[Value]) Add(value Value) {
	if b.index != nil {
		b.index[value] = int32(len(b.values))
	}
	b.values = Append(b.values, value)
}

// Remove removes a value that the bag has. The last value takes its place.
func (b *Bag[Value]) Remove(value Value) {
	if b.index == nil && len(b.values) > maxScanned {
		b.index = make(map[Value]int32, len(b.values))
		for i, v := range b.values {
			b.index[v] = int32(i)
		}
	}
	last := len(b.values) - 1
	if b.index == nil {
		b.values[slices.Index(b.values, value)] = b.values[last]
	} else {
		i := b.index[value]
		b.values[i], b.index[b.values[last]] = b.values[last], i
		if delete(b.index, value); last < maxScanned/2 {
			b.index = nil
		}
	}
	clear(b.values[last:])
	b.values = b.values[:last]
}

// RemoveFunc removes the values for which a function is true. For a large part of them, that
// is faster than removing each.
func (b *Bag[Value]) RemoveFunc(remove func(Value) bool) {
	b.values, b.index = slices.DeleteFunc(b.values, remove), nil
}
