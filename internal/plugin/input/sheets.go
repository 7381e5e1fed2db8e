package input

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// worksheetXML holds what must be checked beside excelize. With no error, its row cursor takes broken XML
// for the end of a sheet, misplaces rows and cells that are out of order, and reads the index of a missing
// shared string as a number. It knows nothing of merged cells, and GetMergeCells, which does, pads the
// sheet to a full grid in memory with no limit.
type worksheetXML struct {
	Rows []struct {
		Number int       `xml:"r,attr"`
		Cells  []cellXML `xml:"c"`
	} `xml:"sheetData>row"`
	Merges []mergedRange `xml:"mergeCells>mergeCell"`
}

type cellXML struct {
	Ref     string    `xml:"r,attr"`
	Type    string    `xml:"t,attr"`
	Formula *struct{} `xml:"f"`
	Value   string    `xml:"v"`
}

type mergedRange struct {
	Ref string `xml:"ref,attr"`
}

type sharedString struct {
	Text string   `xml:"t"`
	Runs []string `xml:"r>t"`
}

// findSheets lists and checks the sheets that hold cells, leaving out those that are only a chart.
func (w *Workbook) findSheets(p parts) error {
	var index struct {
		Sheets []struct {
			Name  string `xml:"name,attr"`
			ID    string `xml:"id,attr"`
			State string `xml:"state,attr"`
		} `xml:"sheets>sheet"`
		Relationships []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:"Target,attr"`
		} `xml:"Relationship"`
		Strings []sharedString `xml:"si"`
	}
	if err := errors.Join(p.decode(workbookPart, &index), p.decode(relationshipsPart, &index), p.decode(sharedStringsPart, &index)); err != nil {
		return err
	}
	targets := map[string]string{}
	for _, r := range index.Relationships {
		if targets[r.ID] = partName(r.Target); !path.IsAbs(r.Target) {
			targets[r.ID] = partName("xl/" + r.Target)
		}
	}
	for _, entry := range index.Sheets {
		part := targets[entry.ID]
		if entry.ID == "" || strings.Contains(part, "chartsheets/") {
			continue
		}
		if len(p[part]) == 0 {
			return damaged(fmt.Errorf("the cells of sheet %q are missing", entry.Name))
		}
		var sheet worksheetXML
		if err := cmp.Or(p.decode(part, &sheet), w.checkRows(&sheet, index.Strings)); err != nil {
			return fmt.Errorf("sheet %q: %w", entry.Name, err)
		}
		delete(p, part) // a part was counted against the limits once, so only one sheet may use it
		w.Sheets = append(w.Sheets, Sheet{Name: entry.Name, Hidden: strings.Contains(strings.ToLower(entry.State), "hidden"), merges: sheet.Merges})
	}
	return nil
}

func (w *Workbook) checkRows(sheet *worksheetXML, shared []sharedString) error {
	previous := 0
	for _, row := range sheet.Rows {
		number := cmp.Or(row.Number, previous+1)
		if number <= previous || number > excelize.TotalRows {
			return fmt.Errorf("row %d is out of order, or past the limit of %d rows", number, excelize.TotalRows)
		}
		if err := w.checkCells(row.Cells, shared); err != nil {
			return fmt.Errorf("row %d: %w", number, err)
		}
		previous = number
	}
	return nil
}

func (w *Workbook) checkCells(cells []cellXML, shared []sharedString) error {
	previous := 0
	for _, cell := range cells {
		column, _, err := excelize.CellNameToCoordinates(cell.Ref)
		if cell.Ref == "" {
			column = previous + 1
		} else if err != nil || column <= previous {
			return fmt.Errorf("cell %.20q is out of order, or past the limit of %d columns", cell.Ref, excelize.MaxColumns)
		}
		previous = column
		switch {
		case cell.Value == "" && cell.Formula != nil && cell.Type != "str": // a result of type str may be empty
			w.UnsavedFormulas++
		case cell.Value != "" && cell.Type == "s":
			i, err := strconv.Atoi(strings.TrimSpace(cell.Value))
			if err != nil || i < 0 || i >= len(shared) {
				return fmt.Errorf("it refers to the shared string %.20q, which is missing", cell.Value)
			}
			// excelize copies the string for each cell that uses it.
			if err := w.reader.Charge(int64(len(shared[i].Text) + len(strings.Join(shared[i].Runs, " ")))); err != nil {
				return fmt.Errorf("with shared strings counted in every cell that uses them, %w", err)
			}
		}
	}
	return nil
}
