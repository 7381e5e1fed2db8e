// Package jsonwalk reads a stream of JSON a member at a time, so that no more than one is in memory.
package jsonwalk

import "encoding/json"

// Within calls read for each member of the object or array that comes next, which may be null.
func Within(decoder *json.Decoder, read func() error) error {
	if opening, err := decoder.Token(); err != nil || opening == nil {
		return err
	}
	for decoder.More() {
		if err := read(); err != nil {
			return err
		}
	}
	_, err := decoder.Token()
	return err
}

// Skip passes over the value that comes next.
func Skip(decoder *json.Decoder) error { return decoder.Decode(new(json.RawMessage)) }
