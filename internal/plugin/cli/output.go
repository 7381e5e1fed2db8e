package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/cli-runtime/pkg/printers"
	"sigs.k8s.io/yaml"
)

type format string

const (
	formatTable format = "table"
	formatText  format = "text"
	formatJSON  format = "json"
	formatJSONL format = "jsonl"
	formatYAML  format = "yaml"
)

func (f format) structured() bool { return f == formatJSON || f == formatYAML }

// printValue writes one value as JSON or YAML.
func printValue[T any](w io.Writer, f format, value T) error {
	text, err := json.MarshalIndent(value, "", "    ")
	if text = append(text, '\n'); err == nil && f == formatYAML {
		text, err = yaml.JSONToYAML(text)
	}
	if err == nil {
		_, err = w.Write(text)
	}
	return err
}

// printObjects writes a stream of manifests that kubectl can apply.
func printObjects[T runtime.Object](w io.Writer, f format, objects iter.Seq[T]) error {
	buffered := bufio.NewWriter(w)
	var printer printers.ResourcePrinter = &printers.YAMLPrinter{}
	if f == formatJSON {
		printer = &printers.JSONPrinter{}
	}
	for object := range objects {
		if err := printer.PrintObj(object, buffered); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

// printTable aligns rows as kubectl does.
func printTable(w io.Writer, rows [][]string) error {
	table := printers.GetNewTabWriter(w)
	for _, row := range rows {
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

type colour string

const (
	red    colour = "31"
	green  colour = "32"
	yellow colour = "33"
)

// paint colours text for a terminal, unless NO_COLOR is set.
func (a *app) paint(c colour, text string) string {
	if !isTerminal(a.Out) || os.Getenv("NO_COLOR") != "" {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}

// progress returns a function to call for each unit of work, and one to call at the end.
// On a terminal, work that takes more than a moment shows a running count.
func (a *app) progress(label string) (step, done func()) {
	if !isTerminal(a.ErrOut) {
		return func() {}, func() {}
	}
	const eraseLine = "\r\x1b[K"
	count, next := 0, time.Now().Add(500*time.Millisecond)
	step = func() {
		if count++; count%64 == 0 && time.Now().After(next) {
			next = time.Now().Add(100 * time.Millisecond)
			fmt.Fprintf(a.ErrOut, "%s%s: %d\r", eraseLine, label, count)
		}
	}
	return step, func() { fmt.Fprint(a.ErrOut, eraseLine) }
}
