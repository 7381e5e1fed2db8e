package topology

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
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
	// The limit stops the parser before it has split all of a row that is too long.
	source := &io.LimitedReader{R: bytes.NewReader(text)}
	reader := csv.NewReader(source)
	reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
	reader.TrimLeadingSpace = separator != '\t'
	line := 0
	return func() (row, error) {
		source.N = maxRowBytes + 1
		record, err := reader.Read()
		if source.N == 0 {
			return row{}, fmt.Errorf("the row from line %d on: %w; is a quote left open?", line+1, errRowTooLong)
		}
		if err != nil {
			return row{}, err
		}
		line, _ = reader.FieldPos(0)
		return row{noun: "line", number: line, cells: record}, nil
	}
}
