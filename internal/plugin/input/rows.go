package input

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// Row is a row of a Sheet. Numbers are as they are stored, not as they are shown.
type Row struct {
	Number int
	Cells  []string
	// Merged holds the indexes of the cells that are merged with the row above.
	Merged []int
	Hidden bool
}

type worksheetXML struct {
	Rows []struct {
		Number int       `xml:"r,attr"`
		Hidden bool      `xml:"hidden,attr"`
		Cells  []cellXML `xml:"c"`
	} `xml:"sheetData>row"`
	Merges []struct {
		Ref string `xml:"ref,attr"`
	} `xml:"mergeCells>mergeCell"`
}

type cellXML struct {
	Ref     string    `xml:"r,attr"`
	Type    string    `xml:"t,attr"`
	Formula *struct{} `xml:"f"`
	Value   string    `xml:"v"`
	Inline  *richText `xml:"is"`
}

// Rows returns the rows that hold anything. A cell that is merged over several rows is in each.
// A sheet can be read only once.
func (w *Workbook) Rows(sheet Sheet) (rows []Row, err error) {
	if len(w.parts[sheet.part]) == 0 {
		return nil, damaged(errors.New("the sheet's cells are missing"))
	}
	var stored worksheetXML
	if err := w.parts.take(sheet.part, &stored); err != nil {
		return nil, err
	}
	previous := 0
	for _, r := range stored.Rows {
		row := Row{Number: cmp.Or(r.Number, previous+1), Hidden: r.Hidden}
		if row.Number <= previous || row.Number > excelize.TotalRows {
			return nil, fmt.Errorf("row %d is out of order, or past the limit of %d rows", row.Number, excelize.TotalRows)
		}
		previous = row.Number
		if row.Cells, err = w.place(r.Cells); err != nil {
			return nil, fmt.Errorf("row %d: %w", row.Number, err)
		}
		if len(row.Cells) > 0 {
			rows = append(rows, row)
		}
		if len(rows) > MaxRows {
			return nil, ErrTooManyRows
		}
	}
	for _, merge := range stored.Merges {
		if err := w.fillDown(rows, merge.Ref); err != nil {
			return nil, fmt.Errorf("merged cells %.40s: %w", merge.Ref, err)
		}
	}
	return rows, nil
}

// place returns the texts of a row's cells, each in its column.
func (w *Workbook) place(cells []cellXML) (texts []string, _ error) {
	previous := 0
	for _, cell := range cells {
		column, _, err := excelize.CellNameToCoordinates(cell.Ref)
		if cell.Ref == "" {
			column = previous + 1
		} else if err != nil || column <= previous {
			return nil, fmt.Errorf("cell %.20q is out of order, or past the limit of %d columns", cell.Ref, excelize.MaxColumns)
		}
		previous = column
		text, err := w.text(cell)
		if err != nil {
			return nil, err
		}
		if text != "" || cell.Formula != nil {
			texts = append(texts, make([]string, column-len(texts))...)
			texts[column-1] = text
		}
	}
	return texts, w.count(1 + len(texts))
}

func (w *Workbook) text(cell cellXML) (string, error) {
	switch {
	case cell.Inline != nil:
		return cell.Inline.String(), nil
	case cell.Value == "" && cell.Formula != nil && cell.Type != "str": // a result of type str may be empty
		w.UnsavedFormulas++
	case cell.Value != "" && cell.Type == "s":
		i, err := strconv.Atoi(strings.TrimSpace(cell.Value))
		if err != nil || i < 0 || i >= len(w.shared) {
			return "", fmt.Errorf("it refers to the shared string %.20q, which is missing", cell.Value)
		}
		text := w.shared[i].String()
		if err := w.reader.Charge(int64(len(text) + len(w.shared[i].Runs))); err != nil {
			return "", fmt.Errorf("with shared strings counted in every cell that uses them, %w", err)
		}
		return text, nil
	}
	return cell.Value, nil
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
