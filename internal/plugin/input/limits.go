package input

import "fmt"

// MaxBytes is the most that one command reads, over all its files, after decompression.
const MaxBytes = 256 << 20

// The limits of a topology file. A row or a cell takes far more memory than the few bytes
// that write it, so MaxBytes alone does not bound memory.
const (
	MaxRows   = 500_000
	MaxValues = 10_000_000
	MaxDepth  = 1000
)

// The refusals of input past each limit.
var (
	ErrTooLarge      = fmt.Errorf("the input is larger than the limit of %d MiB", MaxBytes>>20)
	ErrTooManyRows   = fmt.Errorf("it has more than the limit of %d rows, edges or nodes", MaxRows)
	ErrTooManyValues = fmt.Errorf("it has more than the limit of %d million cells, tags or attributes", MaxValues/1_000_000)
	ErrTooDeep       = fmt.Errorf("it nests deeper than the limit of %d levels", MaxDepth)
)
