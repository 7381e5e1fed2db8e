package bag

import "slices"

// Append is append with less capacity to spare: a quarter, where append would double. There are
// lists for each link and in each ledger, and together they are much of the controller's memory.
func Append[Value any](list []Value, value Value) []Value {
	if len(list) == cap(list) {
		list = append(slices.Grow([]Value(nil), len(list)+len(list)/4+2), list...)
	}
	return append(list, value)
}
