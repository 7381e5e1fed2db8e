package topology

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// sheetTable is a sheet that is not empty. Its err says why it is not a usable link list.
type sheetTable struct {
	input.Sheet
	rows  []input.Row
	table *table
	err   error
}

func (n *network) readWorkbook(w *input.Workbook) error {
	n.storedNumbers = true
	sheets, err := n.candidateSheets(w)
	if err != nil {
		return err
	}
	chosen, err := chooseSheet(sheets)
	if err != nil {
		return err
	}
	for _, other := range sheets {
		if other.Name != chosen.Name {
			n.notes.add(fmt.Sprintf("skipped %%d other sheet(s), and read %q; --sheet chooses", chosen.Name), "%q has %s", other.Name, counted(len(other.rows), "row"))
		}
	}
	if w.UnsavedFormulas > 0 {
		n.notes.say("%d formula(s) have no saved result, and read as empty cells; open the workbook in a spreadsheet and save it", w.UnsavedFormulas)
	}
	for _, r := range chosen.rows {
		if r.Hidden {
			n.notes.add("read %d row(s) that are hidden or filtered out; delete any that should not count", "row %d", r.Number)
		}
	}
	if chosen.err == nil {
		chosen.err = n.readTable(chosen.table)
	}
	if chosen.err != nil {
		return fmt.Errorf("sheet %q: %w", chosen.Name, chosen.err)
	}
	return nil
}

// candidateSheets looks for a header in the sheet that --sheet names, or else in all.
func (n *network) candidateSheets(w *input.Workbook) ([]sheetTable, error) {
	var candidates []sheetTable
	var skipped []string
	for _, sheet := range w.Sheets {
		if n.options.Sheet != "" && !heading(sheet.Name).is(n.options.Sheet) {
			skipped = append(skipped, sheet.Name)
			continue
		}
		rows, err := w.Rows(sheet)
		if err != nil {
			return nil, fmt.Errorf("sheet %q: %w", sheet.Name, err)
		}
		if len(rows) == 0 {
			continue
		}
		search := headerSearch{options: n.options}
		t, err := search.find(sheetRows(rows), 0)
		if t == nil && err == nil {
			err = search.failure()
		}
		candidates = append(candidates, sheetTable{sheet, rows, t, err})
	}
	if n.options.Sheet != "" && len(skipped) == len(w.Sheets) {
		return nil, fmt.Errorf("--sheet: there is no sheet %q among %s", n.options.Sheet, quoted(skipped))
	}
	return candidates, nil
}

// chooseSheet returns the one sheet that lists links. A visible sheet is preferred to hidden ones.
// If none lists links, it returns the longest, whose error is the most likely to help.
func chooseSheet(sheets []sheetTable) (sheetTable, error) {
	if len(sheets) == 0 {
		return sheetTable{}, errors.New("the sheet or workbook is empty")
	}
	lists := slices.DeleteFunc(slices.Clone(sheets), func(s sheetTable) bool { return s.table == nil })
	if inView := slices.DeleteFunc(slices.Clone(lists), func(s sheetTable) bool { return s.Hidden }); len(inView) > 0 {
		lists = inView
	}
	switch len(lists) {
	case 0:
		return slices.MaxFunc(sheets, func(a, b sheetTable) int { return cmp.Compare(len(a.rows), len(b.rows)) }), nil
	case 1:
		return lists[0], nil
	}
	var names []string
	for _, sheet := range lists {
		names = append(names, sheet.Name)
	}
	return sheetTable{}, fmt.Errorf("each of the sheets %s lists links; choose one with --sheet", quoted(names))
}

func sheetRows(rows []input.Row) func() (row, error) {
	return func() (row, error) {
		if len(rows) == 0 {
			return row{}, io.EOF
		}
		r := row{noun: "row", number: rows[0].Number, cells: rows[0].Cells, merged: rows[0].Merged}
		if rows = rows[1:]; r.size() > maxRowBytes {
			return row{}, fmt.Errorf("%s: %w", r.where(), errRowTooLong)
		}
		return r, nil
	}
}
