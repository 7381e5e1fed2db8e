package manifest

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	yamltree "go.yaml.in/yaml/v3"

	"wayleave.dev/wayleave/internal/plugin/input"
)

func isKustomization(path string) bool {
	return slices.Contains([]string{"kustomization.yaml", "kustomization.yml", "kustomization"}, strings.ToLower(filepath.Base(path)))
}

func howToKustomize(path string) string {
	return fmt.Sprintf("to apply it, pipe kubectl kustomize %s into -f -", filepath.Dir(path))
}

// leaveOut drops a kustomization's patches and other settings from the folder's manifests.
// They are YAML too, but no objects in their own right.
func (f *folder) leaveOut(kustomization string, reader *input.Reader) error {
	text, err := reader.Read(kustomization)
	if err != nil {
		return err
	}
	var root yamltree.Node
	if err := yamltree.Unmarshal(text, &root); err != nil {
		reader.Note(fmt.Sprintf("skipped %s, which cannot be read: %v", kustomization, err))
		return nil
	}
	settings := map[string]bool{}
	for _, name := range filesUnder(settingFields, &root, false) {
		settings[filepath.Join(filepath.Dir(kustomization), name)] = true
	}
	for _, name := range filesUnder([]string{"resources"}, &root, false) {
		delete(settings, filepath.Join(filepath.Dir(kustomization), name))
	}
	var dropped []string
	f.manifests = slices.DeleteFunc(f.manifests, func(path string) bool {
		if settings[path] {
			dropped = append(dropped, path)
		}
		return settings[path]
	})
	reader.Note(fmt.Sprintf("skipped %s, so its patches, namespace and labels have no effect; %s", kustomization, howToKustomize(kustomization)))
	notePaths(reader, "file(s) that it names as patches or settings", dropped)
	return nil
}

// settingFields are the fields of a kustomization that name files other than resources.
var settingFields = []string{
	"patches", "patchesStrategicMerge", "patchesJson6902", "replacements", "transformers", "generators", "validators",
	"configurations", "configMapGenerator", "secretGenerator", "helmCharts", "openapi", "crds",
}

// filesUnder returns every text below some fields, as any of them may be a path.
func filesUnder(fields []string, n *yamltree.Node, within bool) []string {
	if n.Kind == yamltree.ScalarNode && within {
		// A generator's file may be written KEY=PATH.
		return []string{n.Value[strings.IndexByte(n.Value, '=')+1:]}
	}
	var names []string
	for i, child := range n.Content {
		isField := n.Kind == yamltree.MappingNode && i%2 == 1 && slices.Contains(fields, n.Content[i-1].Value)
		names = append(names, filesUnder(fields, child, within || isField)...)
	}
	return names
}
