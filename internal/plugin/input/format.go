package input

import "bytes"

// FormatError is the name of a format that was recognised but is not read, as in "a PDF file".
type FormatError string

func (e FormatError) Error() string { return "this is " + string(e) + ", which is not read" }

const zipArchive FormatError = "a zip archive"

// signatures are the first bytes of the binary files that people most often mistake for input. Other
// binary files are refused because they are not text.
var signatures = map[string]FormatError{
	"PK\x03\x04":       zipArchive,
	"\xd0\xcf\x11\xe0": "an old Office file (.xls, .vsd) or a workbook with a password",
	"%PDF-":            "a PDF file",
}

func binaryFormat(data []byte) FormatError {
	for signature, format := range signatures {
		if bytes.HasPrefix(data, []byte(signature)) {
			return format
		}
	}
	return ""
}

// zipFormats recognises other spreadsheets that are zip archives, by a part that each has.
var zipFormats = map[string]FormatError{
	"xl/workbook.bin":    "a binary Excel workbook (.xlsb)",
	"content.xml":        "an OpenDocument file (.ods)",
	"index/document.iwa": "a Numbers document",
}
