package input

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strconv"

	"github.com/xuri/excelize/v2"
)

// mostRowXMLBytes bounds a row, which the library decodes whole.
const mostRowXMLBytes = 4 << 20

// sheetScan is where the survey stands within one worksheet.
type sheetScan struct {
	*survey
	part        string
	row, column int
	inRow       bool
	rowBytes    int64
	// filledRows counts the rows with a value, of which lastFilled is the latest.
	filledRows, lastFilled int
	// Of the cell that is open:
	cellType           string
	value              []byte
	inValue, isFormula bool
}

func (s *sheetScan) take(token xml.Token, size int64) error {
	if s.rowBytes += size; s.inRow && s.rowBytes > mostRowXMLBytes {
		return fmt.Errorf("row %d is longer than the limit of %d MiB", s.row, mostRowXMLBytes>>20)
	}
	switch token := token.(type) {
	case xml.StartElement:
		return s.open(token)
	case xml.CharData:
		if s.inValue {
			s.value = append(s.value, token...)
		}
	case xml.EndElement:
		s.inValue, s.inRow = false, s.inRow && token.Name.Local != "row"
		if token.Name.Local == "c" {
			return s.closeCell()
		}
	}
	return nil
}

func (s *sheetScan) closeCell() error {
	switch {
	case len(s.value) == 0 && s.isFormula && s.cellType != "str": // a result of type str may be empty
		s.unsavedFormulas++
	case len(s.value) > 0 && s.cellType == "s":
		index, err := strconv.Atoi(string(bytes.TrimSpace(s.value)))
		if err != nil || index < 0 || index >= len(s.stringSizes) {
			return fmt.Errorf("row %d refers to the shared string %.20q, which is missing", s.row, s.value)
		}
		s.sharedBytes += s.stringSizes[index]
	}
	return nil
}

func (s *sheetScan) countRow() error {
	if s.lastFilled != s.row {
		s.filledRows, s.lastFilled = s.filledRows+1, s.row
	}
	if s.filledRows > MaxRows {
		return ErrTooManyRows
	}
	return nil
}

func (s *sheetScan) open(start xml.StartElement) (err error) {
	switch reference := attribute(start, "r"); start.Name.Local {
	case "row":
		row := s.row + 1
		if reference != "" {
			row, err = strconv.Atoi(reference)
		}
		if err != nil || row <= s.row || row > excelize.TotalRows {
			return fmt.Errorf("row %.20q is out of order, or past the limit of %d rows", reference, excelize.TotalRows)
		}
		s.row, s.column, s.inRow, s.rowBytes = row, 0, true, 0
	case "c":
		column := s.column + 1
		if reference != "" {
			column, _, err = excelize.CellNameToCoordinates(reference)
		}
		if err != nil || column <= s.column || column > excelize.MaxColumns {
			return fmt.Errorf("cell %.20q of row %d is out of order, or past the limit of %d columns", reference, s.row, excelize.MaxColumns)
		}
		s.column, s.cellType, s.value, s.isFormula = column, attribute(start, "t"), s.value[:0], false
	case "v", "is":
		s.inValue = start.Name.Local == "v"
		return s.countRow()
	case "f":
		s.isFormula = true
	case "mergeCell":
		s.merges[s.part] = append(s.merges[s.part], attribute(start, "ref"))
	}
	return nil
}
