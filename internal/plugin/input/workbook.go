package input

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

// Workbook is an xlsx file.
type Workbook struct {
	Sheets []Sheet
	// UnsavedFormulas counts the formulas with no saved result, which read as empty cells.
	UnsavedFormulas int

	file   *excelize.File
	reader *Reader
	// cells counts the cells that Rows has read, including the empty ones before the last of each row.
	cells int
}

// Sheet is one sheet of a Workbook.
type Sheet struct {
	Name   string
	Hidden bool

	merges []mergedRange
}

// Row is a row of a Sheet. Numbers are as they are stored, not as they are shown.
type Row struct {
	Number int
	Cells  []string
	// Merged holds the indexes of the cells that are merged with the row above.
	Merged []int
	Hidden bool
}

func (r *Reader) openWorkbook(data []byte) (_ *Workbook, err error) {
	unpacked, err := r.unpack(data)
	if err != nil {
		return nil, err
	}
	w := &Workbook{reader: r}
	if err := w.findSheets(unpacked); err != nil {
		return nil, err
	}
	defer recoverAsDamage(&err)
	// With these limits, nothing is unpacked to a temporary file, so there is nothing to close.
	w.file, err = excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: MaxBytes, UnzipXMLSizeLimit: MaxBytes})
	if err != nil {
		return nil, damaged(err)
	}
	return w, nil
}

func damaged(err error) error { return fmt.Errorf("the workbook is damaged: %w", err) }

// recoverAsDamage turns a panic into an error, because excelize trusts the indexes in a file.
func recoverAsDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged(fmt.Errorf("%v", cause))
	}
}

// Rows returns the rows that hold anything. A cell that is merged over several rows is in each.
func (w *Workbook) Rows(sheet Sheet) (rows []Row, err error) {
	defer recoverAsDamage(&err)
	cursor, err := w.file.Rows(sheet.Name)
	if err != nil {
		return nil, damaged(err)
	}
	for number := 1; cursor.Next(); number++ {
		hidden := cursor.GetRowOpts().Hidden
		cells, err := cursor.Columns(excelize.Options{RawCellValue: true})
		if err != nil {
			return nil, damaged(fmt.Errorf("row %d: %w", number, err))
		}
		if err := w.count(1 + len(cells)); err != nil {
			return nil, fmt.Errorf("row %d: %w", number, err)
		}
		if len(cells) > 0 {
			rows = append(rows, Row{Number: number, Cells: cells, Hidden: hidden})
		}
		if len(rows) > MaxRows {
			return nil, ErrTooManyRows
		}
	}
	if err := cursor.Close(); err != nil {
		return nil, damaged(err)
	}
	for _, merge := range sheet.merges {
		if err := w.fillDown(rows, merge.Ref); err != nil {
			return nil, fmt.Errorf("merged cells %.40s: %w", merge.Ref, err)
		}
	}
	return rows, nil
}

func (w *Workbook) count(cells int) error {
	if w.cells += cells; w.cells > MaxValues {
		return fmt.Errorf("counting the empty cells before the last of each row, %w", ErrTooManyValues)
	}
	return nil
}

func (w *Workbook) fillDown(rows []Row, merge string) error {
	first, last, _ := strings.Cut(merge, ":")
	column, top, firstErr := excelize.CellNameToCoordinates(first)
	_, bottom, lastErr := excelize.CellNameToCoordinates(cmp.Or(last, first))
	if err := errors.Join(firstErr, lastErr); err != nil {
		return damaged(err)
	}
	start, found := slices.BinarySearchFunc(rows, top, func(r Row, number int) int { return r.Number - number })
	if !found || len(rows[start].Cells) < column {
		return nil
	}
	text := rows[start].Cells[column-1]
	for i := start + 1; i < len(rows) && rows[i].Number <= bottom; i++ {
		padding := max(0, column-len(rows[i].Cells))
		if err := cmp.Or(w.count(1+padding), w.reader.Charge(int64(len(text)))); err != nil {
			return err
		}
		rows[i].Cells = append(rows[i].Cells, make([]string, padding)...)
		rows[i].Cells[column-1], rows[i].Merged = text, append(rows[i].Merged, column-1)
	}
	return nil
}
