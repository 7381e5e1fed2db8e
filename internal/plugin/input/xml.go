package input

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
)

// maxTokenBytes allows for a picture that is embedded in a drawing.
const maxTokenBytes = 32 << 20

var errTokenTooLong = fmt.Errorf("a tag or a text is longer than the limit of %d MiB", maxTokenBytes>>20)

// XMLDecoder returns a decoder of UTF-8 text that keeps to MaxValues and MaxDepth.
func XMLDecoder(text []byte) (*xml.Decoder, error) {
	if xmlValues(text) > MaxValues {
		return nil, ErrTooManyValues
	}
	return xml.NewTokenDecoder(newBoundedXML(text)), nil
}

// xmlValues is at least the number of tags and attributes, found without parsing.
func xmlValues(text []byte) int {
	return bytes.Count(text, []byte("<")) - bytes.Count(text, []byte("</")) + bytes.Count(text, []byte("="))
}

// boundedXML bounds what the standard decoder keeps in memory: the open elements, and one token.
type boundedXML struct {
	source  *LimitedReader
	decoder *xml.Decoder
	depth   int
}

func newBoundedXML(text []byte) *boundedXML {
	source := &LimitedReader{Source: bytes.NewReader(text), Err: errTokenTooLong}
	decoder := xml.NewDecoder(source)
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, text io.Reader) (io.Reader, error) { return text, nil }
	return &boundedXML{source: source, decoder: decoder}
}

func (s *boundedXML) Token() (xml.Token, error) {
	s.source.Left = maxTokenBytes
	token, err := s.decoder.Token()
	switch token.(type) {
	case xml.StartElement:
		if s.depth++; s.depth > MaxDepth {
			return nil, ErrTooDeep
		}
	case xml.EndElement:
		s.depth--
	}
	return token, err
}
