package input

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
)

// Workbook is an xlsx file.
//
// excelize does not read the cells. With no error, its row cursor takes broken XML for the end of a sheet,
// misplaces rows and cells that are out of order, and reads the index of a missing shared string as a
// number. To find merged cells, it pads the sheet to a full grid in memory with no limit.
type Workbook struct {
	Sheets []Sheet
	// UnsavedFormulas counts the formulas with no saved result that Rows has read as empty cells.
	UnsavedFormulas int

	reader *Reader
	parts  parts
	shared []richText
	// cells counts the cells that Rows has read, including the empty ones before the last of each row.
	cells int
}

// Sheet is one sheet of a Workbook.
type Sheet struct {
	Name   string
	Hidden bool

	part string
}

// richText is a string, which is split into runs if its format changes.
type richText struct {
	Text string   `xml:"t"`
	Runs []string `xml:"r>t"`
}

// escapePattern matches how a workbook writes a character that XML cannot hold, as in _x000D_.
var escapePattern = regexp.MustCompile(`_x[[:xdigit:]]{4}_`)

func (t richText) String() string {
	return escapePattern.ReplaceAllStringFunc(t.Text+strings.Join(t.Runs, ""), func(escape string) string {
		code, _ := strconv.ParseUint(escape[2:6], 16, 16) // the pattern has checked it
		return string(rune(code))
	})
}

// openWorkbook lists the sheets that hold cells, leaving out those that are only a chart.
func (r *Reader) openWorkbook(data []byte) (*Workbook, error) {
	p, err := r.unpack(data)
	if err != nil {
		return nil, err
	}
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
		Strings []richText `xml:"si"`
	}
	if err := errors.Join(p.take(workbookPart, &index), p.take(relationshipsPart, &index), p.take(sharedStringsPart, &index)); err != nil {
		return nil, err
	}
	targets := map[string]string{}
	for _, link := range index.Relationships {
		if targets[link.ID] = partName(link.Target); !path.IsAbs(link.Target) {
			targets[link.ID] = partName("xl/" + link.Target)
		}
	}
	w := &Workbook{reader: r, parts: p, shared: index.Strings}
	for _, entry := range index.Sheets {
		if part := targets[entry.ID]; entry.ID != "" && !strings.Contains(part, "chartsheets/") {
			w.Sheets = append(w.Sheets, Sheet{entry.Name, strings.Contains(strings.ToLower(entry.State), "hidden"), part})
		}
	}
	return w, nil
}

func damaged(err error) error { return fmt.Errorf("the workbook is damaged: %w", err) }
