// Package input reads users' files as text or as workbooks. It is the one place that deals
// with compression, encodings, line endings and the size limit.
package input

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// Reader reads the files of one command.
type Reader struct {
	Stdin io.Reader
	// Encoding names the encoding of files that have no byte-order mark.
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

// Content is what a file holds: a workbook, or else text.
type Content struct {
	// Text is UTF-8, with no byte-order mark and with "\n" line endings.
	Text     []byte
	Workbook *Workbook
}

// Read returns the text of a file, as Content has it.
func (r *Reader) Read(path string) ([]byte, error) {
	content, err := r.ReadContent(path)
	if content.Workbook != nil {
		return nil, fmt.Errorf("%s: %w", Name(path), FormatError("an Excel workbook"))
	}
	return content.Text, err
}

// ReadContent reads a file that may be a workbook. Its errors name the file.
func (r *Reader) ReadContent(path string) (Content, error) {
	var content Content
	data, err := r.load(path)
	switch format := binaryFormat(data); {
	case err != nil:
	case format == zipArchive:
		content.Workbook, err = r.openWorkbook(data)
	case format != "":
		err = format
	default:
		content.Text, err = r.decode(data, Name(path))
	}
	if err != nil {
		if pathError := (*os.PathError)(nil); errors.As(err, &pathError) {
			err = pathError.Err
		}
		return Content{}, fmt.Errorf("%s: %w", Name(path), err)
	}
	return content, nil
}

// Charge counts against the limit the bytes that something in a file expands to.
func (r *Reader) Charge(size int64) error {
	if size > MaxBytes-r.consumed {
		return ErrTooLarge
	}
	r.consumed += size
	return nil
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
