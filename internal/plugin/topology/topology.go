// Package topology turns link lists, workbooks and graph files into Links. It never guesses
// a speed: what is missing or ambiguous is an error, unless an option resolves it. Whatever it
// leaves out that could be a link is counted in a note.
package topology

import (
	"errors"
	"fmt"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/plugin/input"
)

// Options resolves what is ambiguous in a file. Each field is the flag of the same name.
type Options struct {
	Directed, Undirected, AnyStatus                             bool
	DefaultCapacity, Unit, DecimalMark, Sheet                   string
	FromColumn, ToColumn, CapacityColumn, ReverseCapacityColumn string
	StatusColumn                                                string
	// Labels holds each --label, as COLUMN or KEY=COLUMN.
	Labels []string
	// Existing holds the Links of an earlier import, whose names are kept.
	Existing []*v1alpha1.Link
}

// Result holds the Links of an import, and the counts for its summary.
type Result struct {
	links []plannedLink
	names siteNames

	rows, skipped int
	rowName       string
}

// Summary is the line that ends an import.
func (r Result) Summary() string {
	summary := fmt.Sprintf("Made %d sites and %s from %s", len(r.names), counted(len(r.links), "Link"), counted(r.rows, r.rowName))
	if r.skipped > 0 {
		summary += fmt.Sprintf(" (%d skipped)", r.skipped)
	}
	return summary
}

// HasParallelLinks reports whether some Links are told apart only by a number.
func (r Result) HasParallelLinks() bool {
	return slices.ContainsFunc(r.links, func(l plannedLink) bool { return l.name != endsName(r.names[l.from.id], r.names[l.to.id]) })
}

func counted(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

// Import reads a file, and detects its format from its content. It sends notes to reader.Note.
func Import(reader *input.Reader, path string, options Options) (Result, error) {
	content, err := reader.ReadContent(path)
	if err != nil {
		return Result{}, withFormatsRead(err)
	}
	n := &network{options: options, rowName: "row"}
	// Notes are printed on failure too, since skipped rows may explain why no link is left.
	defer n.notes.flush(reader.Note)
	result, err := n.convert(content)
	if err != nil {
		return Result{}, withFormatsRead(fmt.Errorf("%s: %w", input.Name(path), err))
	}
	return result, nil
}

func (n *network) convert(content input.Content) (Result, error) {
	if err := n.read(content); err != nil {
		return Result{}, err
	}
	if len(n.edges) == 0 {
		return Result{}, errors.New("the file has no links")
	}
	capacities, err := n.capacities()
	if err != nil {
		return Result{}, err
	}
	for i, label := range n.labels {
		if err := n.makeLabel(i, label.key); err != nil {
			return Result{}, err
		}
	}
	if err := n.resolveDirections(); err != nil {
		return Result{}, err
	}
	names := nameSites(n.edges)
	return Result{links: n.planLinks(names, capacities), names: names, rows: n.rows, skipped: n.rows - len(n.edges), rowName: n.rowName}, nil
}
