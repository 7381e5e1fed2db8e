package manifest

import (
	"bufio"
	"bytes"
	"fmt"

	yamltree "go.yaml.in/yaml/v3"
	utilyaml "k8s.io/apimachinery/pkg/util/yaml"
	"sigs.k8s.io/yaml"
)

func yamlDocuments(text []byte) documents {
	return utilyaml.NewYAMLReader(bufio.NewReader(bytes.NewReader(text))).Read
}

// toJSON converts a document with kubectl's own library. Its strict mode takes the override
// of a merged key for a duplicate, so a document that may have merges is checked here.
func (l *loader) toJSON(document []byte) ([]byte, error) {
	if !bytes.Contains(document, []byte("<<")) {
		return yaml.YAMLToJSONStrict(document)
	}
	// This refuses an anchor that holds itself, so merges can be followed after it.
	converted, err := yaml.YAMLToJSON(document)
	if err != nil {
		return nil, err
	}
	var root yamltree.Node
	if err := yamltree.Unmarshal(document, &root); err != nil {
		return nil, err
	}
	return converted, l.checkKeys(&root)
}

// checkKeys refuses a key that one mapping states twice. It notes a key that a later merge
// overrides: kubectl does that, though YAML's own rule is that a stated key wins.
func (l *loader) checkKeys(n *yamltree.Node) error {
	stated := map[string]bool{}
	for i := 0; n.Kind == yamltree.MappingNode && i < len(n.Content); i += 2 {
		key, line := resolve(n.Content[i]), n.Content[i].Line
		switch {
		case isMerge(key):
			if name, found := mergesAny(n.Content[i+1], stated); found {
				l.reader.Note(fmt.Sprintf("%s: the << on line %d of a document overrides the %q before it, as in kubectl; put << first to keep it", l.file, line, name))
			}
		case stated[key.Value]:
			return fmt.Errorf("line %d: key %q already set in map", line, key.Value)
		default:
			stated[key.Value] = true
		}
	}
	for _, child := range n.Content {
		if err := l.checkKeys(child); err != nil {
			return err
		}
	}
	return nil
}

// mergesAny returns one of some keys that the value of a merge key brings in.
func mergesAny(merged *yamltree.Node, keys map[string]bool) (string, bool) {
	merged = resolve(merged)
	for i, child := range merged.Content {
		isMapping := merged.Kind == yamltree.MappingNode
		if name := resolve(child).Value; isMapping && i%2 == 0 && keys[name] {
			return name, true
		}
		if !isMapping || i%2 == 1 && isMerge(merged.Content[i-1]) {
			if name, found := mergesAny(child, keys); found {
				return name, true
			}
		}
	}
	return "", false
}

func isMerge(key *yamltree.Node) bool { return key.Tag == "!!merge" && key.Value == "<<" }

func resolve(n *yamltree.Node) *yamltree.Node {
	if n.Kind == yamltree.AliasNode {
		return n.Alias
	}
	return n
}
