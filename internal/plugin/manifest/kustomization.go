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

// leaveOut drops from the folder's manifests every file that a kustomization names, except its resources.
// Such files are patches or settings, and not complete objects.
func (f *folder) leaveOut(kustomization string, reader *input.Reader) error {
	text, err := reader.Read(kustomization)
	if err != nil {
		return err
	}
	var fields map[string]yamltree.Node
	if err := yamltree.Unmarshal(text, &fields); err != nil {
		reader.Note(fmt.Sprintf("skipped %s, which cannot be read: %v", kustomization, err))
		return nil
	}
	settings := map[string]bool{}
	for _, field := range fields {
		for _, name := range pathsUnder(&field) {
			settings[filepath.Join(filepath.Dir(kustomization), name)] = true
		}
	}
	for _, name := range pathsUnder(new(fields["resources"])) {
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

// pathsUnder returns every string in a field, since any of them may be a path.
func pathsUnder(n *yamltree.Node) []string {
	if n.Kind == yamltree.ScalarNode {
		// A generator's file may be written KEY=PATH.
		return []string{n.Value[strings.IndexByte(n.Value, '=')+1:]}
	}
	var paths []string
	for _, child := range n.Content {
		paths = append(paths, pathsUnder(child)...)
	}
	return paths
}
