package input

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const (
	packageNamespace = `xmlns="http://schemas.openxmlformats.org/package/2006/relationships"`
	sheetNamespace   = `xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"`
	relationships    = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
)

type files map[string]string

// workbookOf returns an xlsx file with one sheet, and with any parts added or replaced.
func workbookOf(t *testing.T, sheet string, extra files) string {
	t.Helper()
	all := files{
		"_rels/.rels":              `<Relationships ` + packageNamespace + `><Relationship Id="w" Type="` + relationships + `/officeDocument" Target="xl/workbook.xml"/></Relationships>`,
		workbookPart:               `<workbook ` + sheetNamespace + ` xmlns:r="` + relationships + `"><sheets><sheet name="Links" sheetId="1" r:id="s"/></sheets></workbook>`,
		relationshipsPart:          `<Relationships ` + packageNamespace + `><Relationship Id="s" Target="worksheets/sheet1.xml"/></Relationships>`,
		"xl/worksheets/sheet1.xml": "<worksheet>" + sheet + "</worksheet>",
	}
	maps.Copy(all, extra)
	return zipOf(t, all)
}

func zipOf(t *testing.T, all files) string {
	t.Helper()
	var buffer bytes.Buffer
	archive := zip.NewWriter(&buffer)
	for name, text := range all {
		part, err := archive.Create(name)
		if err == nil {
			_, err = io.WriteString(part, text)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return buffer.String()
}

func withSharedString(text string) files {
	return files{"xl/sharedStrings.xml": `<sst ` + sheetNamespace + `><si><t>` + text + "</t></si></sst>"}
}

// firstSheet reads with only 100 kB of the limit left, so that small files can pass it.
func firstSheet(data string) ([]Row, error) {
	reader := Reader{Stdin: strings.NewReader(data), consumed: MaxBytes - 100_000}
	content, err := reader.ReadContent(Stdin)
	if err != nil {
		return nil, err
	}
	return content.Workbook.Rows(content.Workbook.Sheets[0])
}

func TestWorkbookRows(t *testing.T) {
	got, err := firstSheet(workbookOf(t, `<sheetData>
		<row r="2"><c r="A2" t="s"><v>0</v></c><c r="C2"><f>5/2</f><v>2.5</v></c></row>
		<row r="3" hidden="1"><c r="B3" t="inlineStr"><is><t>Bern</t></is></c></row>
		</sheetData><mergeCells><mergeCell ref="A2:A3"/></mergeCells>`, withSharedString("Köln")))
	want := []Row{{Number: 2, Cells: []string{"Köln", "", "2.5"}}, {Number: 3, Cells: []string{"Köln", "Bern"}, Merged: []int{0}, Hidden: true}}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Errorf("error %v\n%s", err, diff)
	}
}

func TestRefusedArchives(t *testing.T) {
	rows := func(row string, count int) string {
		return "<sheetData>" + strings.Repeat("<row>"+row+"</row>", count) + "</sheetData>"
	}
	whole := workbookOf(t, rows("<c><v>1</v></c>", 1), nil)
	for name, tc := range map[string]struct{ data, want string }{
		"unpacks past the limit":   {workbookOf(t, strings.Repeat(" ", 100_000), nil), "unpacked, " + ErrTooLarge.Error()},
		"one string in many cells": {workbookOf(t, rows(`<c t="s"><v>0</v></c>`, 200), withSharedString(strings.Repeat("x", 1000))), ErrTooLarge.Error()},
		"cells far to the right":   {workbookOf(t, rows(`<c r="XFD1"><v>1</v></c>`, 700), nil), ErrTooManyValues.Error()},
		"a row far down":           {workbookOf(t, `<sheetData><row r="2000000000"/></sheetData>`, nil), "past the limit"},
		"deep nesting":             {workbookOf(t, strings.Repeat("<a>", MaxDepth), nil), ErrTooDeep.Error()},
		"broken XML after a row":   {workbookOf(t, "<sheetData><row><c><v>1</v></c></row><row><c></row></sheetData>", nil), "syntax error"},
		"rows out of order":        {workbookOf(t, `<sheetData><row r="2"/><row r="1"/></sheetData>`, nil), "out of order"},
		"cells out of order":       {workbookOf(t, rows(`<c r="B1"><v>1</v></c><c r="A1"><v>2</v></c>`, 1), nil), "out of order"},
		"a missing shared string":  {workbookOf(t, rows(`<c t="s"><v>7</v></c>`, 1), nil), "which is missing"},
		"cut short":                {whole[:len(whole)/2], "damaged or cut short"},
		"OpenDocument":             {zipOf(t, files{"content.xml": ""}), ".ods"},
		"any other archive":        {zipOf(t, files{"links.csv": ""}), "a zip archive, which is not read"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := firstSheet(tc.data); !strings.Contains(fmt.Sprint(err), tc.want) {
				t.Errorf("got %v, want %q", err, tc.want)
			}
		})
	}
}

func TestFormulasWithNoSavedResultAreCounted(t *testing.T) {
	const cells = `<c><f>1</f></c><c><f>1</f><v>1</v></c><c t="str"><f>""</f><v></v></c>`
	reader := Reader{Stdin: strings.NewReader(workbookOf(t, "<sheetData><row>"+cells+"</row></sheetData>", nil))}
	content, err := reader.ReadContent(Stdin)
	if err != nil {
		t.Fatal(err)
	}
	if got := content.Workbook.UnsavedFormulas; got != 1 {
		t.Errorf("got %d, want 1", got)
	}
}

func TestASheetOfTooManyRowsIsRefused(t *testing.T) {
	rows := strings.Repeat("<row><c><v>1</v></c></row>", MaxRows+1)
	reader := Reader{Stdin: strings.NewReader(workbookOf(t, "<sheetData>"+rows+"</sheetData>", nil))}
	content, err := reader.ReadContent(Stdin)
	if err == nil {
		_, err = content.Workbook.Rows(content.Workbook.Sheets[0])
	}
	if !errors.Is(err, ErrTooManyRows) {
		t.Errorf("got %v", err)
	}
}
