package input

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
)

const (
	workbookPart      = "xl/workbook.xml"
	relationshipsPart = "xl/_rels/workbook.xml.rels"
	sharedStringsPart = "xl/sharedstrings.xml"

	// mostLoadedTags bounds the parts that the library holds in memory as whole trees.
	mostLoadedTags = 2_000_000
)

// survey is a pass over a workbook's XML before the library reads it. The library's row
// cursor takes broken XML for the end of a sheet, joins rows that are out of order, and knows
// nothing of merged cells.
type survey struct {
	sheets          []sheetEntry
	targets         map[string]string   // parts, by the id of their relationship
	merges          map[string][]string // by part, with an entry for each worksheet
	unsavedFormulas int
	loadedTags      int
	// stringSizes has the bytes of each shared string, and sharedBytes sums them for each use.
	stringSizes []int64
	sharedBytes int64
}

type sheetEntry struct{ name, id, state string }

func surveyParts(parts map[string][]byte) (*survey, error) {
	s := &survey{targets: map[string]string{}, merges: map[string][]string{}}
	// Shared strings come first, as sheets refer to them.
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(parts)), func(name string) bool { return name == sharedStringsPart })
	for _, name := range append([]string{sharedStringsPart}, others...) {
		if err := s.scan(name, parts[name]); err != nil {
			return nil, fmt.Errorf("the workbook's part %s: %w", name, err)
		}
	}
	return s, nil
}

func (s *survey) scan(part string, text []byte) error {
	tokens := newBoundedXML(text)
	var sheet *sheetScan
	for {
		offset := tokens.decoder.InputOffset()
		token, err := tokens.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		start, isStart := token.(xml.StartElement)
		switch {
		case err != nil:
		case sheet != nil:
			err = sheet.take(token, tokens.decoder.InputOffset()-offset)
		case isStart && tokens.depth == 1 && start.Name.Local == "worksheet":
			sheet, s.merges[part] = &sheetScan{survey: s, part: part}, nil
		case isStart:
			err = s.take(part, start)
		}
		if err != nil {
			return err
		}
		if last := len(s.stringSizes) - 1; part == sharedStringsPart && last >= 0 {
			s.stringSizes[last] += tokens.decoder.InputOffset() - offset
		}
	}
}

func (s *survey) take(part string, start xml.StartElement) error {
	switch tag := start.Name.Local; {
	case part == workbookPart && tag == "sheet":
		s.sheets = append(s.sheets, sheetEntry{attribute(start, "name"), attribute(start, "id"), attribute(start, "state")})
	case part == relationshipsPart && tag == "Relationship":
		target := attribute(start, "Target")
		if !path.IsAbs(target) {
			target = "xl/" + target
		}
		s.targets[attribute(start, "Id")] = partName(target)
	case part == sharedStringsPart && tag == "si":
		s.stringSizes = append(s.stringSizes, 0)
	}
	if s.loadedTags++; s.loadedTags > mostLoadedTags {
		return fmt.Errorf("shared strings and styles have more than the limit of %d million tags", mostLoadedTags/1_000_000)
	}
	return nil
}

// worksheets returns the sheets that hold cells, and not those that are only a chart.
func (s *survey) worksheets() ([]Sheet, error) {
	var sheets []Sheet
	taken := map[string]bool{}
	for _, entry := range s.sheets {
		part := s.targets[entry.id]
		merges, holdsCells := s.merges[part]
		switch {
		case holdsCells && !taken[part]:
			taken[part] = true
			sheets = append(sheets, Sheet{Name: entry.name, Hidden: strings.Contains(strings.ToLower(entry.state), "hidden"), merges: merges})
		case holdsCells || part == "" && entry.id != "" || strings.Contains(part, "worksheets/"):
			return nil, fmt.Errorf("the cells of sheet %q are missing", entry.name)
		}
	}
	return sheets, nil
}

func attribute(start xml.StartElement, name string) string {
	for _, a := range start.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
