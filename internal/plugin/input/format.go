package input

import "bytes"

// FormatError is the name of a format that was recognised but is not read, as in "a PDF file".
type FormatError string

func (e FormatError) Error() string { return "this is " + string(e) + ", which is not read" }

const zipArchive FormatError = "a zip archive"

// signatures are the first bytes of the binary files that people mistake for input.
var signatures = []struct {
	offset int
	bytes  string
	format FormatError
}{
	{0, "PK\x03\x04", zipArchive},
	{0, "PK\x05\x06", zipArchive},
	{0, "\xd0\xcf\x11\xe0", "an old Office file (.xls, .vsd) or a workbook with a password"},
	{0, "%PDF-", "a PDF file"},
	{0, "\x89PNG", "a PNG image"},
	{0, "\xff\xd8\xff", "a JPEG image"},
	{0, "GIF89a", "a GIF image"},
	{0, "SQLite format 3\x00", "an SQLite database"},
	{0, "PAR1\x15", "a Parquet file"},
	{0, "\x80\x04\x95", "a Python pickle"},
	{0, "\x80\x05\x95", "a Python pickle"},
	{0, "\x1f\x8b", "a file gzipped twice"},
	{0, "\xfd7zXZ\x00", "an xz archive"},
	{0, "\x28\xb5\x2f\xfd", "a zstd archive"},
	{0, "7z\xbc\xaf", "a 7z archive"},
	{0, "Rar!\x1a", "a RAR archive"},
	{4, "1AY&SY", "a bzip2 archive"},
	{257, "ustar\x00", "a tar archive"},
	{257, "ustar  \x00", "a tar archive"},
}

func binaryFormat(data []byte) FormatError {
	for _, s := range signatures {
		if len(data) > s.offset && bytes.HasPrefix(data[s.offset:], []byte(s.bytes)) {
			return s.format
		}
	}
	return ""
}

// zipFormats tells the other documents that are zip archives by a part that each has.
var zipFormats = map[string]FormatError{
	"xl/workbook.bin":      "a binary Excel workbook (.xlsb)",
	"content.xml":          "an OpenDocument file (.ods)",
	"word/document.xml":    "a Word document",
	"ppt/presentation.xml": "a PowerPoint presentation",
	"visio/document.xml":   "a Visio drawing",
	"index/document.iwa":   "a Numbers document",
}
