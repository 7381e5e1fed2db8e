package topology

import (
	"bytes"
	"errors"
	"fmt"
	"html"
	"regexp"
	"strings"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// GML is pairs of a key and a value, which is a number, a quoted string, or a list of pairs in brackets.

var (
	gmlKeyPattern = regexp.MustCompile(`^[\p{L}_][^"]*$`)
	// entityPattern asks for the semicolon, so that the text "R&copy" stays as it is.
	entityPattern = regexp.MustCompile(`&#?\w+;`)
)

type gmlScanner struct {
	text                 []byte
	offset, depth, pairs int
}

// gmlPair has a value, or else opens a list, whose pairs the scanner gives next.
type gmlPair struct {
	key, value string
	isList     bool
}

func (s *gmlScanner) line() int { return 1 + bytes.Count(s.text[:s.offset], []byte("\n")) }

// list calls visit for each pair, up to the bracket that closes the list or, at the top, to
// the end of the text. Visit must read any list that its pair opens.
func (s *gmlScanner) list(visit func(gmlPair) error) error {
	if s.depth++; s.depth > input.MaxDepth {
		return input.ErrTooDeep
	}
	defer func() { s.depth-- }()
	for {
		key, err := s.token()
		switch {
		case err != nil:
			return err
		case key == "" && s.depth > 1:
			return errors.New("the file ends within a list; a ] is missing")
		case key == "" || key == "]" && s.depth > 1:
			return nil
		case !gmlKeyPattern.MatchString(key):
			return fmt.Errorf("%.40q stands where a key should; put quotes around a value that holds a space", key)
		}
		pair, err := s.pair(key)
		if err == nil {
			err = visit(pair)
		}
		if err != nil {
			return err
		}
	}
}

func (s *gmlScanner) pair(key string) (gmlPair, error) {
	if s.pairs++; s.pairs > input.MaxValues {
		return gmlPair{}, input.ErrTooManyValues
	}
	value, err := s.token()
	switch {
	case err != nil:
		return gmlPair{}, err
	case value == "" || value == "]":
		return gmlPair{}, fmt.Errorf("the key %.40q has no value", key)
	case value == "[":
		return gmlPair{key: key, isList: true}, nil
	case value[0] == '"':
		if value = value[1 : len(value)-1]; strings.Contains(value, "&") {
			value = entityPattern.ReplaceAllStringFunc(value, html.UnescapeString)
		}
	}
	return gmlPair{key: key, value: value}, nil
}

// skip passes over the list that a pair opens, if it opens one.
func (s *gmlScanner) skip(pair gmlPair) error {
	if pair.isList {
		return s.list(s.skip)
	}
	return nil
}

// token returns a bracket, a word, or a string with its quotes, and "" at the end.
func (s *gmlScanner) token() (string, error) {
	const space = " \t\n\v\f\u00a0"
	rest := bytes.TrimLeft(s.text[s.offset:], space)
	for len(rest) > 0 && rest[0] == '#' {
		_, rest, _ = bytes.Cut(rest, []byte("\n"))
		rest = bytes.TrimLeft(rest, space)
	}
	s.offset = len(s.text) - len(rest)
	size := len(rest)
	switch {
	case size == 0:
	case rest[0] == '[' || rest[0] == ']':
		size = 1
	case rest[0] == '"':
		if size = bytes.IndexByte(rest[1:], '"') + 2; size == 1 {
			return "", errors.New("a quote is never closed")
		}
	default:
		if end := bytes.IndexAny(rest, space+`[]"`); end > 0 {
			size = end
		}
	}
	if size > maxRowBytes {
		return "", fmt.Errorf("a value: %w", errRowTooLong)
	}
	s.offset += size
	return string(rest[:size]), nil
}
