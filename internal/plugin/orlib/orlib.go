// Package orlib reads set cover instances in the row-wise format of J. E. Beasley's
// OR-Library: the numbers of elements and of sets, each set's cost, and then for each
// element the number of sets that contain it and their numbers, counted from 1.
package orlib

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"

	"wayleave.dev/wayleave/pkg/setcover"
)

// maxCost keeps sums of costs exact.
const maxCost = 1_000_000_000

// wordPattern skips separators and comments. Its group is the next word, or is empty at the end.
var wordPattern = regexp.MustCompile(`^(?:[\s,]|#.*)*([^\s,#]*)`)

type scanner struct {
	text   []byte
	offset int
	err    error
}

// peek moves to the next word, and returns it.
func (s *scanner) peek() string {
	span := wordPattern.FindSubmatchIndex(s.text[s.offset:])
	s.offset += span[2]
	return string(s.text[s.offset:][:span[3]-span[2]])
}

func (s *scanner) line() int { return 1 + bytes.Count(s.text[:s.offset], []byte("\n")) }

// next returns a number within a range. After an error it returns the least.
func (s *scanner) next(what string, least, most int) int {
	if s.err != nil {
		return least
	}
	word := s.peek()
	if word == "" {
		s.err = fmt.Errorf("the file ends where %s should be", what)
		return least
	}
	s.offset += len(word)
	number, err := strconv.Atoi(word)
	if err != nil || number < least || number > most {
		s.err = fmt.Errorf("line %d: %s is %.20q, but must be a whole number from %d to %d", s.line(), what, word, least, most)
		return least
	}
	return number
}

// Parse reads an instance.
func Parse(text []byte) (setcover.Instance, error) {
	s := scanner{text: text}
	// A file cannot describe more elements or sets than it has bytes.
	instance := setcover.Instance{Elements: s.next("the number of elements", 1, len(text))}
	for sets := s.next("the number of sets", 1, len(text)); len(instance.Sets) < sets && s.err == nil; {
		instance.Sets = append(instance.Sets, setcover.Set{Cost: float64(s.next("a cost", 1, maxCost))})
	}
	for j := setcover.Element(0); int(j) < instance.Elements && s.err == nil; j++ {
		for range s.next("a number of sets", 0, len(instance.Sets)) {
			set := &instance.Sets[s.next("a set", 1, len(instance.Sets))-1]
			if last := len(set.Elements) - 1; last < 0 || set.Elements[last] != j {
				set.Elements = append(set.Elements, j)
			}
		}
	}
	if s.err == nil && s.peek() != "" {
		s.err = fmt.Errorf("line %d: there is more after the last element; only the row-wise format is read", s.line())
	}
	return instance, s.err
}

// ParseArrivals reads a list of elements, counted from 1.
func ParseArrivals(text []byte, elements int) ([]setcover.Element, error) {
	s := scanner{text: text}
	var arrivals []setcover.Element
	for s.err == nil && s.peek() != "" {
		arrivals = append(arrivals, setcover.Element(s.next("an element", 1, elements)-1))
	}
	return arrivals, s.err
}
