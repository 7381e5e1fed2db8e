package input

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
)

var xmlDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*encoding=["']([^"']+)`)

// decode returns a file's text in the form that Content describes.
func (r *Reader) decode(data []byte, name string) ([]byte, error) {
	label := r.encodingLabel(data)
	scheme, schemeName, known := charset.DetermineEncoding(data, "text/plain; charset="+cmp.Or(label, "windows-1252"))
	if !known {
		return nil, fmt.Errorf("unknown encoding %q: use a name such as windows-1250 or shift_jis", label)
	}
	text := data
	if schemeName != "utf-8" {
		// One byte may decode to three, so the size limit applies to the decoded text too.
		r.consumed -= int64(len(data))
		var err error
		if text, err = r.readWithinLimit(scheme.NewDecoder().Reader(bytes.NewReader(data))); err != nil {
			return nil, fmt.Errorf("as UTF-8, %w", err)
		}
		r.consumed += int64(max(len(data), len(text)))
	}

	switch assumed := label == "" && schemeName == "windows-1252"; {
	case bytes.IndexByte(text, 0) >= 0:
		return nil, fmt.Errorf("line %d holds a NUL byte; unless the file is text that needs saving as UTF-8, %w", lineOf(text, 0), FormatError("binary data"))
	case !utf8.Valid(text), assumed && bytes.ContainsFunc(data, isMultibyte):
		// In a file that mixes encodings, one name could be read in two ways.
		return nil, fmt.Errorf("line %d is not valid UTF-8; correct it, or save the whole file as UTF-8", lineOf(data, utf8.RuneError))
	case assumed:
		r.Note(fmt.Sprintf("%s is not UTF-8, and was read as %s; if names look wrong, save it as UTF-8", name, schemeName))
	}
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	return bytes.TrimLeft(text, "\ufeff"), nil
}

// encodingLabel names the encoding where the library cannot find it: the library looks at only the first
// 1024 bytes, ignores XML declarations, and needs a byte-order mark for UTF-16. A mark overrides the label.
func (r *Reader) encodingLabel(data []byte) string {
	switch declared := xmlDeclaration.FindSubmatch(data); {
	case bytes.IndexByte(data, 0) == 0: // in UTF-16, one byte of an ASCII character is zero
		return "utf-16be"
	case bytes.IndexByte(data, 0) == 1:
		return "utf-16le"
	case r.Encoding != "":
		return r.Encoding
	case utf8.Valid(data):
		return "utf-8"
	case declared != nil:
		// An editor that saves a file in windows-1252 leaves a declaration of UTF-8 as it is.
		if _, name := charset.Lookup(string(declared[1])); name != "utf-8" {
			return string(declared[1])
		}
	}
	return ""
}

func isMultibyte(c rune) bool { return c >= utf8.RuneSelf && c != utf8.RuneError }

func lineOf(text []byte, c rune) int {
	return 1 + bytes.Count(text[:max(0, bytes.IndexRune(text, c))], []byte("\n"))
}
