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
func toJSON(document []byte) ([]byte, error) {
	if !bytes.Contains(document, []byte("<<")) {
		return yaml.YAMLToJSONStrict(document)
	}
	var root yamltree.Node
	if err := yamltree.Unmarshal(document, &root); err != nil {
		return nil, err
	}
	if err := checkKeys(&root); err != nil {
		return nil, err
	}
	return yaml.YAMLToJSON(document)
}

// checkKeys refuses a key that one mapping states twice.
func checkKeys(n *yamltree.Node) error {
	stated := map[string]bool{}
	for i, child := range n.Content {
		if n.Kind == yamltree.MappingNode && i%2 == 0 && child.Tag != "!!merge" {
			key := cmp.Or(child.Alias, child).Value
			if stated[key] {
				return fmt.Errorf("line %d: key %q already set in map", child.Line, key)
			}
			stated[key] = true
		}
		if err := checkKeys(child); err != nil {
			return err
		}
	}
	return nil
}
