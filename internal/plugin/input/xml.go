package input

import (
	"bytes"
	"encoding/xml"
	"io"
)

// XMLDecoder returns a decoder of UTF-8 text that keeps to MaxValues and MaxDepth.
func XMLDecoder(text []byte) (*xml.Decoder, error) {
	if xmlValues(text) > MaxValues {
		return nil, ErrTooManyValues
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, text io.Reader) (io.Reader, error) { return text, nil }
	return xml.NewTokenDecoder(&boundedXML{decoder: decoder}), nil
}

// xmlValues is at least the number of tags and attributes, found without parsing.
func xmlValues(text []byte) int {
	return bytes.Count(text, []byte("<")) - bytes.Count(text, []byte("</")) + bytes.Count(text, []byte("="))
}

// boundedXML limits the depth, since the standard decoder keeps every open element in memory.
type boundedXML struct {
	decoder *xml.Decoder
	depth   int
}

func (s *boundedXML) Token() (xml.Token, error) {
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
