package manifest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/plugin/input"
)

// maxNamed is how many paths a note names before it counts the rest.
const maxNamed = 5

// Sources says where manifests are, as kubectl's -f and -R do.
type Sources struct {
	Paths     []string
	Recursive bool
}

// folder is what was found below one path, in kubectl's order.
type folder struct {
	manifests, kustomizations             []string
	otherFiles, subfolders, linkedFolders []string
}

type file struct {
	path string
	text []byte
}

// read takes in every file before any is decoded, so that input past the limit is refused at once.
func (s Sources) read(reader *input.Reader) ([]file, error) {
	paths, err := s.expand(reader)
	if err != nil {
		return nil, err
	}
	var files []file
	for _, path := range paths {
		text, err := reader.Read(path)
		if err != nil {
			return nil, err
		}
		if err := chargeAliases(reader, text); err != nil {
			return nil, fmt.Errorf("%s: %w", input.Name(path), err)
		}
		files = append(files, file{path, text})
	}
	return files, nil
}

// expand returns the paths of the files to read, and notes what it leaves out.
func (s Sources) expand(reader *input.Reader) ([]string, error) {
	var files []string
	for _, path := range s.expandPatterns() {
		if path == input.Stdin || !isFolder(path) {
			files = append(files, path)
			continue
		}
		var found folder
		if err := found.walk(path, s.Recursive); err != nil {
			return nil, err
		}
		for _, kustomization := range found.kustomizations {
			if err := found.leaveOut(kustomization, reader); err != nil {
				return nil, err
			}
		}
		notePaths(reader, "subfolder(s), which -R reads", found.subfolders)
		notePaths(reader, "symbolic link(s) to folders, which only a -f of their own reads", found.linkedFolders)
		notePaths(reader, "file(s) not named .yaml, .yml, .json or .jsonl", found.otherFiles)
		files = append(files, found.manifests...)
	}
	return files, nil
}

// expandPatterns treats a path that names no file as a comma-separated list of glob patterns.
func (s Sources) expandPatterns() (paths []string) {
	for _, path := range s.Paths {
		if _, err := os.Lstat(path); err == nil {
			paths = append(paths, path)
			continue
		}
		for pattern := range strings.SplitSeq(path, ",") {
			if matches, _ := filepath.Glob(pattern); len(matches) > 0 {
				paths = append(paths, matches...)
			} else {
				paths = append(paths, pattern)
			}
		}
	}
	return paths
}

func (f *folder) walk(dir string, recursive bool) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		ending := filepath.Ext(strings.TrimSuffix(strings.ToLower(entry.Name()), ".gz"))
		switch {
		case entry.IsDir() && recursive:
			if err := f.walk(path, true); err != nil {
				return err
			}
		case entry.IsDir():
			f.subfolders = append(f.subfolders, path)
		case isFolder(path): // following it could loop
			f.linkedFolders = append(f.linkedFolders, path)
		case isKustomization(path):
			f.kustomizations = append(f.kustomizations, path)
		case slices.Contains([]string{".yaml", ".yml", ".json", ".jsonl"}, ending):
			f.manifests = append(f.manifests, path)
		default:
			f.otherFiles = append(f.otherFiles, path)
		}
	}
	return nil
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func notePaths(reader *input.Reader, what string, paths []string) {
	if len(paths) == 0 {
		return
	}
	list := strings.Join(paths[:min(len(paths), maxNamed)], ", ")
	if len(paths) > maxNamed {
		list += fmt.Sprintf(" and %d more", len(paths)-maxNamed)
	}
	reader.Note(fmt.Sprintf("skipped %d %s: %s", len(paths), what, list))
}
