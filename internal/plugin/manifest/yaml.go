package manifest

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"

	yamltree "go.yaml.in/yaml/v3"
	utilyaml "k8s.io/apimachinery/pkg/util/yaml"
	"sigs.k8s.io/yaml"
)

func yamlDocuments(text []byte) documents {
	return utilyaml.NewYAMLReader(bufio.NewReader(bytes.NewReader(text))).Read
}

// toJSON converts a document with kubectl's own library. The library's strict mode mistakes a key that
// overrides a merged one for a duplicate, so checkKeys checks any document that may have merges.
func (l *loader) toJSON(document []byte) ([]byte, error) {
	if !bytes.Contains(document, []byte("<<")) {
		return yaml.YAMLToJSONStrict(document)
	}
	var root yamltree.Node
	if err := yamltree.Unmarshal(document, &root); err != nil {
		return nil, err
	}
	if err := l.checkKeys(&root); err != nil {
		return nil, err
	}
	return yaml.YAMLToJSON(document)
}

// checkKeys refuses a key that one mapping states twice. It notes the first merge that follows other keys,
// because kubectl lets such a merge override them, though in YAML a stated key wins.
func (l *loader) checkKeys(n *yamltree.Node) error {
	stated := map[string]bool{}
	for i, child := range n.Content {
		if child.Tag == "!!merge" && len(stated) > 0 && !l.notedLateMerge {
			l.notedLateMerge = true
			l.reader.Note(fmt.Sprintf("%s: a << that follows other keys, as on line %d of a document, overrides any of them that it has too, as in kubectl; put << first to keep them", l.file, child.Line))
		}
		if n.Kind == yamltree.MappingNode && i%2 == 0 && child.Tag != "!!merge" {
			key := cmp.Or(child.Alias, child).Value
			if stated[key] {
				return fmt.Errorf("line %d: key %q already set in map", child.Line, key)
			}
			stated[key] = true
		}
		if err := l.checkKeys(child); err != nil {
			return err
		}
	}
	return nil
}
