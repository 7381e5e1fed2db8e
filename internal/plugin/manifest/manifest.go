// Package manifest reads Kubernetes manifests of Links, quotas and reservations. It
// accepts what kubectl accepts, and checks each object as the API server would.
package manifest

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilyaml "k8s.io/apimachinery/pkg/util/yaml"
	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/plugin/input"
)

// EditedAtAnnotation turns a second manifest of the same object into an edit of the
// first, made at the RFC 3339 time that is its value.
const EditedAtAnnotation = "wayleave.dev/edited-at"

// Objects is what a set of manifests holds, in the order read.
type Objects struct {
	Links        []*v1alpha1.Link
	Quotas       []*v1alpha1.ReservationQuota
	Reservations []*v1alpha1.PathReservation
	// NamespaceAnnotations holds the annotations of each Namespace, by its name.
	NamespaceAnnotations map[string]map[string]string
}

// add returns a new and empty object of a kind.
func (o *Objects) add(kind string) metav1.Object {
	switch kind {
	case v1alpha1.LinkKind:
		return appendNew(&o.Links)
	case v1alpha1.ReservationQuotaKind:
		return appendNew(&o.Quotas)
	default:
		return appendNew(&o.Reservations)
	}
}

func appendNew[Object any](to *[]*Object) *Object {
	object := new(Object)
	*to = append(*to, object)
	return object
}

// Load reads files, standard input, and the manifests directly within folders.
// Objects that name no namespace are put in the one given. Progress is told of each
// object read.
func Load(reader *input.Reader, paths []string, namespace string, progress func()) (*Objects, error) {
	schemas, err := loadSchemas()
	if err != nil {
		return nil, err
	}
	l := loader{
		objects:   &Objects{NamespaceAnnotations: map[string]map[string]string{}},
		namespace: namespace, schemas: schemas, progress: progress,
		seen: map[identity]origin{}, skipped: map[string]int{},
	}
	files, err := expand(paths)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		text, err := reader.Read(file)
		if err != nil {
			return nil, err
		}
		l.file = input.Name(file)
		if err := l.addDocuments(text); err != nil {
			return nil, fmt.Errorf("%s: %w", l.file, err)
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(l.skipped)) {
		reader.Note(fmt.Sprintf("skipped %d object(s) of kind %q", l.skipped[kind], kind))
	}
	if len(l.objects.Links)+len(l.objects.Reservations) == 0 {
		return nil, errors.New("the input holds no Link and no PathReservation")
	}
	return l.objects, nil
}

func expand(paths []string) ([]string, error) {
	var files []string
	for _, path := range paths {
		if info, err := os.Stat(path); path == input.Stdin || err != nil || !info.IsDir() {
			files = append(files, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			name := strings.TrimSuffix(strings.ToLower(entry.Name()), ".gz")
			if !entry.IsDir() && slices.Contains([]string{".yaml", ".yml", ".json", ".jsonl"}, filepath.Ext(name)) {
				files = append(files, filepath.Join(path, entry.Name()))
			}
		}
	}
	return files, nil
}

func (l *loader) addDocuments(text []byte) error {
	next := yamlDocuments(text)
	if isJSONStream(text) {
		next = jsonDocuments(text)
	}
	for number := 1; ; number++ {
		document, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = l.add(document, "")
		}
		if err != nil {
			return fmt.Errorf("document %d: %w", number, err)
		}
	}
}

// isJSONStream tells JSON from YAML that merely starts with a brace.
func isJSONStream(text []byte) bool {
	return utilyaml.IsJSONBuffer(text) && !bytes.Contains(text, []byte("\n---")) &&
		json.NewDecoder(bytes.NewReader(text)).Decode(new(json.RawMessage)) == nil
}

func jsonDocuments(text []byte) func() ([]byte, error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	return func() ([]byte, error) {
		var document json.RawMessage
		err := decoder.Decode(&document)
		return document, err
	}
}

func yamlDocuments(text []byte) func() ([]byte, error) {
	reader := utilyaml.NewYAMLReader(bufio.NewReader(bytes.NewReader(text)))
	return func() ([]byte, error) {
		document, err := reader.Read()
		if err != nil {
			return nil, err
		}
		return yaml.YAMLToJSONStrict(document)
	}
}
