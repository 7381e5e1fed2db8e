package input

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"path"
	"strings"
)

const (
	workbookPart      = "xl/workbook.xml"
	relationshipsPart = "xl/_rels/workbook.xml.rels"
	sharedStringsPart = "xl/sharedstrings.xml"

	// maxParts is how many files a workbook's archive may list.
	maxParts = 10_000
)

// parts holds the XML files of a workbook, by partName.
type parts map[string][]byte

// unpack checks a workbook against the limits before excelize opens it. excelize's own limits count only
// the unpacked bytes, though a tag takes far more memory than its bytes. It also ignores the checksums.
func (r *Reader) unpack(data []byte) (parts, error) {
	// The parts are counted by their signature, since their list can be too large to load.
	if bytes.Count(data, []byte("PK\x01\x02")) > maxParts {
		return nil, fmt.Errorf("the archive has more than the limit of %d parts", maxParts)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, fmt.Errorf("the workbook or zip archive is damaged or cut short: %w", err)
	}
	// The unpacked size counts in place of the packed size.
	r.consumed -= int64(len(data))
	found, values, format := parts{}, 0, zipArchive
	for _, file := range archive.File {
		if err := r.Charge(int64(min(file.UncompressedSize64, MaxBytes+1))); err != nil {
			return nil, fmt.Errorf("unpacked, %w", err)
		}
		name := partName(file.Name)
		if other, known := zipFormats[name]; known {
			format = other
		}
		if path.Ext(name) != ".xml" && path.Ext(name) != ".rels" {
			continue
		}
		if found[name], err = readPart(file); err != nil {
			return nil, damaged(fmt.Errorf("%s: %w", file.Name, err))
		}
		if values += xmlValues(found[name]); values > MaxValues {
			return nil, ErrTooManyValues
		}
	}
	if found[workbookPart] == nil {
		return nil, format
	}
	return found, nil
}

// decode reads a part into a struct, and leaves the struct empty if there is no such part.
func (p parts) decode(name string, into any) error {
	if len(p[name]) == 0 {
		return nil
	}
	decoder, err := XMLDecoder(p[name])
	if err == nil {
		err = decoder.Decode(into)
	}
	if err != nil {
		return fmt.Errorf("the workbook's part %s: %w", name, err)
	}
	return nil
}

// partName normalises the name of a part, which programs spell in different ways.
func partName(name string) string {
	return strings.ToLower(path.Clean("/" + strings.ReplaceAll(name, `\`, "/"))[1:])
}

func readPart(file *zip.File) ([]byte, error) {
	source, err := file.Open()
	if err != nil {
		return nil, err
	}
	defer source.Close()
	return io.ReadAll(source)
}
