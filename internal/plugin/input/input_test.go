package input

import (
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func compressed(t *testing.T, text string) string {
	t.Helper()
	var buffer bytes.Buffer
	writer := gzip.NewWriter(&buffer)
	_, err := writer.Write([]byte(text))
	if err := errors.Join(err, writer.Close()); err != nil {
		t.Fatal(err)
	}
	return buffer.String()
}

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	for name, tc := range map[string]struct{ data, encoding, note string }{
		"UTF-8":                {data: "aö\n"},
		"BOM and CRLF":         {data: "\ufeffaö\r\n"},
		"CR":                   {data: "aö\r"},
		"PowerShell":           {data: "\xff\xfea\x00\xf6\x00\r\x00\n\x00"},
		"UTF-16BE":             {data: "\xfe\xff\x00a\x00\xf6\x00\n"},
		"UTF-16LE with no BOM": {data: "a\x00\xf6\x00\n\x00"},
		"UTF-16BE with no BOM": {data: "\x00a\x00\xf6\x00\n"},
		"gzip":                 {data: compressed(t, "\ufeffaö\r\n")},
		"assumed code page":    {data: "a\xf6\n", note: "windows-1252"},
		"named code page":      {data: "a\x9a\n", encoding: "macintosh"},
	} {
		var note string
		reader := Reader{Stdin: strings.NewReader(tc.data), Encoding: tc.encoding, Note: func(text string) { note = text }}
		got, err := reader.Read(Stdin)
		if string(got) != "aö\n" || err != nil || !strings.Contains(note, tc.note) || (note == "") != (tc.note == "") {
			t.Errorf("%s: got %q, %v, with the note %q", name, got, err, note)
		}
	}
}

func TestTheLimitCoversAllFilesAfterDecompression(t *testing.T) {
	path := filepath.Join(t.TempDir(), "huge")
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, MaxBytes+1)); err != nil {
		t.Fatal(err)
	}
	if _, err := new(Reader).Read(path); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a large file: got %v", err)
	}
	nearlyFull := Reader{Stdin: strings.NewReader(compressed(t, strings.Repeat("a", 1001))), consumed: MaxBytes - 1000}
	if _, err := nearlyFull.Read(Stdin); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a file that unpacks past the limit: got %v", err)
	}
	nearlyFull = Reader{Stdin: strings.NewReader(strings.Repeat("\x80", 400)), Encoding: "windows-1252", consumed: MaxBytes - 1000}
	if _, err := nearlyFull.Read(Stdin); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a file that decodes past the limit: got %v", err)
	}
}

func TestTheWholeFileTellsItsEncoding(t *testing.T) {
	ascii := strings.Repeat("x\n", 2000)
	const declaration = `<?xml version="1.0" encoding="ISO-8859-2"?>`
	for name, tc := range map[string]struct{ data, want string }{
		"UTF-8 after much ASCII":         {ascii + "Köln", ascii + "Köln"},
		"UTF-8 in the last character":    {"Bodø", "Bodø"},
		"windows-1252 after much ASCII":  {ascii + "K\xf6ln \x80", ascii + "Köln €"},
		"declared by XML":                {declaration + "\xa3\xf3d\xbc", declaration + "Łódź"},
		"windows-1252 that says UTF-8":   {`<?xml encoding="UTF8"?>` + "K\xf6ln", `<?xml encoding="UTF8"?>Köln`},
		"windows-1252 that quotes HTML":  {"K\xf6ln,<meta charset=koi8-r>", "Köln,<meta charset=koi8-r>"},
		"UTF-8 with a stale declaration": {declaration + "Łódź", declaration + "Łódź"},
	} {
		reader := Reader{Stdin: strings.NewReader(tc.data), Note: func(string) {}}
		if got, err := reader.Read(Stdin); string(got) != tc.want || err != nil {
			t.Errorf("%s: got %q, %v", name, strings.TrimPrefix(string(got), ascii), err)
		}
	}
}

func TestTextThatCannotBeDecodedIsRefused(t *testing.T) {
	for name, tc := range map[string]struct{ data, encoding, want string }{
		"mixed encodings":       {data: "Köln\nZ\xfcrich\n", want: "line 2 is not valid UTF-8"},
		"mixed after much text": {data: "Köln" + strings.Repeat("\n", 2000) + "Z\xfcrich", want: "line 2001 is not valid UTF-8"},
		"UTF-32":                {data: "\xff\xfe\x00\x00a\x00\x00\x00", want: "needs saving as UTF-8"},
		"an unknown encoding":   {data: "a", encoding: "runes", want: `unknown encoding "runes"`},
	} {
		reader := Reader{Stdin: strings.NewReader(tc.data), Encoding: tc.encoding}
		if got, err := reader.Read(Stdin); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}
