package manifest

import (
	"bytes"
	"encoding/json"
	"fmt"

	yamltree "go.yaml.in/yaml/v3"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// chargeAliases counts the expanded size of a file's aliases against the size limit. kubectl's YAML
// library has no such limit, so they are measured first in a syntax tree, where they are only pointers.
func chargeAliases(reader *input.Reader, text []byte) error {
	if !mayHaveAliases(text) || isJSONStream(text) {
		return nil
	}
	return yamlDocuments(text).each(func(document []byte) error {
		if !mayHaveAliases(document) {
			return nil
		}
		var root yamltree.Node
		if err := yamltree.Unmarshal(document, &root); err != nil {
			return err
		}
		sizes := aliasSizes{anchors: map[*yamltree.Node]int64{}}
		sizes.measure(&root)
		if err := reader.Charge(sizes.total); err != nil {
			return fmt.Errorf("with its aliases expanded, %w", err)
		}
		return nil
	})
}

func mayHaveAliases(text []byte) bool {
	return bytes.Contains(text, []byte("&")) && bytes.Contains(text, []byte("*"))
}

// aliasSizes finds how many bytes of JSON the aliases of a document stand for.
type aliasSizes struct {
	anchors map[*yamltree.Node]int64
	total   int64
}

// measure returns a node's expanded size. Sums stop just past the limit, so none overflows.
func (w *aliasSizes) measure(n *yamltree.Node) int64 {
	const punctuation, pastLimit = 3, input.MaxBytes + 1
	if n.Kind == yamltree.AliasNode {
		w.total = min(w.total+w.anchors[n.Alias], pastLimit)
		return w.anchors[n.Alias]
	}
	size := punctuation + escapedSize(n)
	for _, child := range n.Content {
		size = min(size+w.measure(child), pastLimit)
	}
	if n.Anchor != "" {
		w.anchors[n] = size
	}
	return size
}

// escapedSize is at least the length of a node's own text within a JSON string.
func escapedSize(n *yamltree.Node) int64 {
	const escape = len(`\u003c`)
	if n.Tag == "!!binary" {
		return int64(len(n.Value) * escape)
	}
	quoted, _ := json.Marshal(n.Value) // any string can be marshalled
	return int64(len(quoted) - len(`""`))
}
