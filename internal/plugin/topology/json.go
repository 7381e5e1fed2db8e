package topology

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	kjson "sigs.k8s.io/json"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// notNumbers is what Python writes for a missing or infinite number, though JSON has no such
// words. Each is replaced by a string of the same length, so that errors still point to the right place.
var notNumbers = map[string]string{"NaN": `"" `, "Infinity": `"inf"   `, "-Infinity": `"-inf"   `}

// prepareJSON checks a text against the limits, and replaces notNumbers in it.
func prepareJSON(text []byte) error {
	values, depth, inString := 0, 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == ',':
			values++
		case c == '{' || c == '[':
			if depth++; depth > input.MaxDepth {
				return input.ErrTooDeep
			}
		case c == '}' || c == ']':
			depth--
		case c == 'N' || c == 'I' || c == '-':
			for word, standIn := range notNumbers {
				if bytes.HasPrefix(text[i:], []byte(word)) {
					copy(text[i:], standIn)
					inString = true
				}
			}
		}
	}
	if values > input.MaxValues {
		return input.ErrTooManyValues
	}
	return nil
}

// decodeJSON refuses a repeated key, of which only the last would be kept.
func decodeJSON[Value nodeLink | map[heading]json.RawMessage](text []byte, into *Value) error {
	duplicates, err := kjson.UnmarshalStrict(text, into, kjson.DisallowDuplicateFields)
	if isSyntax, offset := kjson.SyntaxErrorOffset(err); isSyntax {
		return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:min(int(offset), len(text))], []byte("\n")), err)
	}
	if mistyped := (*json.UnmarshalTypeError)(nil); errors.As(err, &mistyped) {
		return fmt.Errorf("%q cannot be a JSON %s", mistyped.Field, mistyped.Value)
	}
	return errors.Join(append(duplicates, err)...)
}

// jsonAttributes reads a node or an edge. The members of an object within it are named as
// in properties.speed, and a node that is not an object is its own id.
func jsonAttributes(text json.RawMessage) (attributes, error) {
	if len(text) > maxRowBytes {
		return nil, errRowTooLong
	}
	values := attributes{}
	if text[0] != '{' {
		values.set("id", jsonText(text))
		return values, nil
	}
	return values, values.addMembers(text, "")
}

func (a attributes) addMembers(object json.RawMessage, prefix heading) error {
	var members map[heading]json.RawMessage
	if err := decodeJSON(object, &members); err != nil {
		return err
	}
	if len(a)+len(members) > maxAttributes {
		return errTooManyAttributes
	}
	for name, value := range members {
		if value[0] != '{' || prefix != "" {
			a.set(prefix+name, jsonText(value))
		} else if err := a.addMembers(value, name+"."); err != nil {
			return err
		}
	}
	return nil
}

// jsonText returns a string's text, nothing for null, and anything else as it is written,
// so that no number is rounded.
func jsonText(value json.RawMessage) string {
	var text string
	if (value[0] == '"' || value[0] == 'n') && json.Unmarshal(value, &text) == nil {
		return text
	}
	var compact bytes.Buffer
	if json.Compact(&compact, value) != nil {
		return string(value)
	}
	return compact.String()
}
