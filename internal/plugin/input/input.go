// Package input reads users' files as text. It is the one place that deals with
// compression, encodings, line endings and the size limit.
package input

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxBytes is the most that one command reads, over all its files, after decompression.
const MaxBytes = 256 << 20

// ErrTooLarge is returned for input past MaxBytes.
var ErrTooLarge = fmt.Errorf("the input is larger than the limit of %d MiB", MaxBytes>>20)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// Reader reads the files of one command.
type Reader struct {
	Stdin io.Reader
	// Encoding names the encoding of files that are not Unicode and do not declare one.
	Encoding string
	// Note receives whatever a user should know but need not fix.
	Note func(string)

	consumed int64
}

// Name returns what messages call a path.
func Name(path string) string {
	if path == Stdin {
		return "standard input"
	}
	return path
}

// Read returns a file's text as UTF-8, with no byte-order mark and with "\n" line endings.
func (r *Reader) Read(path string) ([]byte, error) {
	data, err := r.load(path)
	if err == nil {
		data, err = r.decode(data, Name(path))
	}
	if err != nil {
		if pathError := (*os.PathError)(nil); errors.As(err, &pathError) {
			err = pathError.Err
		}
		return nil, fmt.Errorf("%s: %w", Name(path), err)
	}
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	return data, nil
}

func (r *Reader) load(path string) ([]byte, error) {
	source := r.Stdin
	if path != Stdin {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && r.consumed+info.Size() > MaxBytes {
			return nil, ErrTooLarge
		}
		source = file
	}
	data, err := r.readWithinLimit(source)
	if err == nil && bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		if source, err = gzip.NewReader(bytes.NewReader(data)); err == nil {
			data, err = r.readWithinLimit(source)
		}
		if err != nil {
			err = fmt.Errorf("decompressing: %w", err)
		}
	}
	r.consumed += int64(len(data))
	return data, err
}

func (r *Reader) readWithinLimit(source io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(source, MaxBytes-r.consumed+1))
	if r.consumed+int64(len(data)) > MaxBytes {
		return nil, ErrTooLarge
	}
	return data, err
}

var xmlDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*encoding=["']([^"']+)`)

func (r *Reader) decode(data []byte, name string) ([]byte, error) {
	scheme := wideEncoding(data)
	if scheme == nil {
		label := r.Encoding
		if declared := xmlDeclaration.FindSubmatch(data[:min(len(data), 200)]); declared != nil && label == "" && !utf8.Valid(data) {
			label = string(declared[1])
		}
		var err error
		if scheme, err = r.narrowEncoding(data, label, name); err != nil {
			return nil, err
		}
	}
	data, err := scheme.NewDecoder().Bytes(data)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("this is not a text file; export it as text first")
	}
	return bytes.TrimLeft(data, "\ufeff"), nil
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
