package input

import (
	"bytes"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var xmlDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*encoding=["']([^"']+)`)

func (r *Reader) decode(data []byte, name string) ([]byte, error) {
	scheme := wideEncoding(data)
	if scheme == nil {
		// Asked first, so that binary data is not called damaged text.
		if err := checkIsText(data); err != nil && r.Encoding == "" {
			return nil, err
		}
		label := r.Encoding
		if declared := xmlDeclaration.FindSubmatch(data[:min(len(data), 200)]); declared != nil && label == "" && !utf8.Valid(data) {
			label = string(declared[1])
		}
		var err error
		if scheme, err = r.narrowEncoding(data, label, name); err != nil {
			return nil, err
		}
	}
	if scheme != encoding.Nop {
		// A byte may become three, so the limit holds for the decoded text too.
		size := len(data)
		r.consumed -= int64(size)
		var err error
		if data, err = r.readWithinLimit(scheme.NewDecoder().Reader(bytes.NewReader(data))); err != nil {
			return nil, fmt.Errorf("as UTF-8, %w", err)
		}
		r.consumed += int64(max(size, len(data)))
	}
	if err := checkIsText(data); err != nil {
		return nil, err
	}
	return unifyLineEnds(bytes.TrimLeft(data, "\ufeff")), nil
}

func checkIsText(data []byte) error {
	if before, _, found := bytes.Cut(data, []byte{0}); found {
		return fmt.Errorf("line %d holds a NUL byte, so %w", 1+bytes.Count(before, []byte("\n")), FormatError("binary data"))
	}
	return nil
}

// unifyLineEnds works in place, as the text may be as large as the limit.
func unifyLineEnds(text []byte) []byte {
	if bytes.IndexByte(text, '\r') < 0 {
		return text
	}
	unified, previous := text[:0], byte(0)
	for _, c := range text {
		if c == '\r' {
			unified = append(unified, '\n')
		} else if c != '\n' || previous != '\r' {
			unified = append(unified, c)
		}
		previous = c
	}
	return unified
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, and UTF-16 also by the
// zero half of a first character that is ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	switch starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }; {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM)
	case starts("\xff\xfe"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"), len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

func (r *Reader) narrowEncoding(data []byte, label, name string) (encoding.Encoding, error) {
	if label != "" {
		scheme, err := htmlindex.Get(label)
		if err != nil {
			return nil, fmt.Errorf("unknown encoding %q: use a name such as windows-1250 or shift_jis", label)
		}
		if scheme != unicode.UTF8 {
			return scheme, nil
		}
	}
	if utf8.Valid(data) {
		return encoding.Nop, nil
	}
	// Text in a code page hardly ever holds a valid multi-byte character, so this is damaged UTF-8.
	if bytes.ContainsFunc(data, func(c rune) bool { return c >= utf8.RuneSelf && c != utf8.RuneError }) {
		line := 1 + bytes.Count(data[:bytes.IndexRune(data, utf8.RuneError)], []byte("\n"))
		return nil, fmt.Errorf("line %d is not valid UTF-8, though other text is; correct it, or save the whole file as UTF-8", line)
	}
	r.Note(name + " is not UTF-8, and was read as windows-1252; if names look wrong, save it as UTF-8")
	return charmap.Windows1252, nil
}
