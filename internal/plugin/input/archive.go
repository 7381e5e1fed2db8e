package input

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"path"
	"strings"
)

// mostParts is how many files a workbook's archive may list.
const mostParts = 10_000

// survey unpacks a workbook within the limits, and checks its XML.
func (r *Reader) survey(data []byte) (*survey, error) {
	// Counted by their signature, since the list itself can be too large to load.
	if bytes.Count(data, []byte("PK\x01\x02")) > mostParts {
		return nil, fmt.Errorf("the archive has more than the limit of %d parts", mostParts)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, fmt.Errorf("the workbook or zip archive is damaged or cut short: %w", err)
	}
	if err := checkIsWorkbook(archive); err != nil {
		return nil, err
	}
	// The unpacked size takes the place of the packed one. A part that is longer than it
	// says is refused by the zip reader.
	r.consumed -= int64(len(data))
	for _, file := range archive.File {
		if err := r.Charge(int64(min(file.UncompressedSize64, MaxBytes+1))); err != nil {
			return nil, fmt.Errorf("unpacked, %w", err)
		}
	}

	parts, values := map[string][]byte{}, 0
	for _, file := range archive.File {
		if name := partName(file.Name); isSpreadsheetXML(name) {
			if parts[name], err = unpack(file); err != nil {
				return nil, damaged(fmt.Errorf("%s: %w", file.Name, err))
			}
			if values += xmlValues(parts[name]); values > MaxValues {
				return nil, ErrTooManyValues
			}
		}
	}
	return surveyParts(parts)
}

func checkIsWorkbook(archive *zip.Reader) error {
	format := zipArchive
	for _, file := range archive.File {
		if partName(file.Name) == workbookPart {
			return nil
		}
		if other, known := zipFormats[partName(file.Name)]; known {
			format = other
		}
	}
	return format
}

// partName evens out how programs spell the name of a part.
func partName(name string) string {
	return strings.ToLower(path.Clean("/" + strings.ReplaceAll(name, `\`, "/"))[1:])
}

// isSpreadsheetXML leaves out pictures and what other programs keep in a workbook.
func isSpreadsheetXML(name string) bool {
	return name == "[content_types].xml" || path.Ext(name) == ".rels" || strings.HasPrefix(name, "xl/") && path.Ext(name) == ".xml"
}

func unpack(file *zip.File) ([]byte, error) {
	source, err := file.Open()
	if err != nil {
		return nil, err
	}
	defer source.Close()
	// Reading to the end is what checks the length and the checksum.
	buffer := bytes.NewBuffer(make([]byte, 0, file.UncompressedSize64+bytes.MinRead))
	_, err = io.Copy(buffer, source)
	return buffer.Bytes(), err
}
