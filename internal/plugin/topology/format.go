package topology

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// headBytes is how much of a text is looked at to tell its format, and to find its header.
const headBytes = 64 << 10

var (
	jsonPattern = regexp.MustCompile(`^(?:\{\s*["'}]|\[\s*[{\["\]])`)
	// gmlPattern allows comments and pairs such as Creator "yFiles" before the graph.
	gmlPattern = regexp.MustCompile(`(?i)^(?:\s*(?:#.*\n|\w+\s+(?:"[^"]*"|[-+.\w]+)))*\s*graph\s*\[`)
)

// textFormats are only tried on text that has no header, so they cannot hide a link list.
var textFormats = []struct {
	pattern *regexp.Regexp
	name    input.FormatError
}{
	{regexp.MustCompile(`(?im)^\s*(?:strict\s+)?(?:di)?graph\b\s*(?:"[^"]*"|[^\s{]+)?\s*\{`), "Graphviz DOT"},
	{regexp.MustCompile(`(?m)^\s*(?:graph|flowchart) +(?:TB|TD|BT|LR|RL)\b`), "a Mermaid diagram"},
	{regexp.MustCompile(`(?m)^@startuml`), "a PlantUML diagram"},
	{regexp.MustCompile(`(?im)^\*(?:vertices|network)\b`), "a Pajek network"},
	{regexp.MustCompile(`(?m)^\?SNDlib|^NODES \(`), "SNDlib's native format"},
	{regexp.MustCompile(`(?m)^\S+ \S+ \{['}]`), "a networkx edge list with Python dictionaries"},
	{regexp.MustCompile(`(?m)^\{\s*"`), "JSON with a comment or other text before it"},
	{regexp.MustCompile(`(?m)^apiVersion:`), "a Kubernetes manifest (YAML)"},
	{regexp.MustCompile(`(?m)^[\w-]+: *\n\s*(?:- |[\w-]+:)|^- +\{?[\w-]+: `), "YAML"},
}

// withFormatsRead adds the list of supported formats to an error that may be due to another format.
func withFormatsRead(err error) error {
	if errors.As(err, new(input.FormatError)) || errors.Is(err, errNoHeader) {
		return fmt.Errorf("%w; import reads link lists (CSV, TSV or separated by spaces), xlsx, GraphML, GML and node-link JSON", err)
	}
	return err
}

func (n *network) read(content input.Content) error {
	text := bytes.TrimSpace(content.Text)
	switch head := text[:min(len(text), headBytes)]; {
	case content.Workbook != nil:
		return n.readWorkbook(content.Workbook)
	case n.options.Sheet != "":
		return errors.New("--sheet is for xlsx workbooks, and this is not one")
	case len(text) == 0:
		return errors.New("the file is empty")
	case text[0] == '<':
		return n.readGraphML(content.Text)
	case jsonPattern.Match(head) && (text[0] == '{' || bytes.HasSuffix(text, []byte("]"))):
		return n.readNodeLink(content.Text)
	case gmlPattern.Match(head):
		return n.readGML(content.Text)
	default:
		return n.readList(content.Text)
	}
}

// readList tries the separators before spaces, since the words of a title look like columns.
func (n *network) readList(text []byte) error {
	search := headerSearch{options: n.options}
	t, err := search.separated(text)
	if t == nil && err == nil {
		for _, format := range textFormats {
			if format.pattern.Match(text[:min(len(text), headBytes)]) {
				return format.name
			}
		}
		t, err = search.spaced(text)
	}
	switch {
	case err != nil:
		return err
	case t == nil:
		return search.failure()
	}
	return n.readTable(t)
}
