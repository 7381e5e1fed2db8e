package topology

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// separated finds the header of a CSV file. The separator is whichever makes some early row one.
func (s *headerSearch) separated(text []byte) (*table, error) {
	var tooLong error
	for _, separator := range []rune{'\t', ';', ',', '|'} {
		t, err := s.find(separatedRows(text, separator), separator)
		if t == nil && errors.Is(err, errRowTooLong) {
			// With the wrong separator, a quote may never close.
			tooLong = err
		} else if t != nil || err != nil {
			return t, err
		}
	}
	return nil, tooLong
}

func separatedRows(text []byte, separator rune) func() (row, error) {
	source := &input.LimitedReader{Source: bytes.NewReader(text), Err: errRowTooLong}
	reader := csv.NewReader(source)
	reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
	reader.TrimLeadingSpace = separator != '\t'
	line, cells := 0, 0
	return func() (row, error) {
		source.Left = maxRowBytes
		record, err := reader.Read()
		if errors.Is(err, errRowTooLong) {
			return row{}, fmt.Errorf("the row from line %d on: %w; is a quote left open?", line+1, err)
		}
		if err != nil {
			return row{}, err
		}
		if cells += len(record); cells > input.MaxValues {
			return row{}, input.ErrTooManyValues
		}
		line, _ = reader.FieldPos(0)
		return row{noun: "line", number: line, cells: record}, nil
	}
}
