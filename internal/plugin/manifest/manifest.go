// Package manifest reads Kubernetes manifests of Links, quotas and reservations. It
// accepts what kubectl accepts, and checks each object as the API server would.
//
// It does not use cli-runtime's resource builder, which breaks promises in docs/simulator.md. The builder
// has no limit on what aliases expand to, so a file of 65 KiB can take 200 MiB and a larger one all memory.
// It also keeps the last of two equal keys, reads neither gzip nor windows-1252, and skips files and
// subfolders without saying so.
package manifest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilyaml "k8s.io/apimachinery/pkg/util/yaml"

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
	// HasList is set if the input has a List, which kubectl get prints even when it finds nothing.
	HasList bool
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

// Load reads files, standard input, and the manifests within folders.
// Objects that name no namespace are put in the one given. It calls progress for each
// object read.
func Load(reader *input.Reader, sources Sources, namespace string, progress func()) (*Objects, error) {
	schemas, err := loadSchemas()
	if err != nil {
		return nil, err
	}
	l := loader{
		objects:   &Objects{NamespaceAnnotations: map[string]map[string]string{}},
		namespace: namespace, schemas: schemas, progress: progress, reader: reader,
		seen: map[identity]origin{}, skipped: map[metav1.TypeMeta]int{},
	}
	files, err := sources.read(reader)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		l.file = input.Name(file.path)
		if err := l.addDocuments(file.text); err != nil {
			if isKustomization(file.path) {
				return nil, fmt.Errorf("%s is a kustomization, not a manifest; %s", l.file, howToKustomize(file.path))
			}
			return nil, fmt.Errorf("%s: %w", l.file, err)
		}
	}
	l.noteSkipped()
	return l.objects, nil
}

func (l *loader) addDocuments(text []byte) error {
	if isJSONStream(text) {
		return jsonDocuments(text).each(l.addJSON)
	}
	return yamlDocuments(text).each(func(document []byte) error {
		converted, err := l.toJSON(document)
		if err != nil {
			return err
		}
		return l.addJSON(converted)
	})
}

// documents returns the documents of a file one by one, and then io.EOF.
type documents func() ([]byte, error)

func (next documents) each(visit func([]byte) error) error {
	for number := 1; ; number++ {
		document, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil && roughValues(document) > input.MaxValues {
			err = errTooManyValues
		}
		if err == nil {
			err = visit(document)
		}
		if err != nil {
			return fmt.Errorf("document %d: %w", number, err)
		}
	}
}

// A document is parsed whole, into many times its size.
var errTooManyValues = fmt.Errorf("it has more than the limit of %d million lines or values; split it into several documents", input.MaxValues/1_000_000)

// roughValues estimates the number of values in a document, by counting its most frequent separator.
func roughValues(document []byte) (most int) {
	for _, separator := range []string{"\n", ",", "- ", ":"} {
		most = max(most, bytes.Count(document, []byte(separator)))
	}
	return most
}

// isJSONStream tells JSON from YAML that merely starts with a brace.
func isJSONStream(text []byte) bool {
	return utilyaml.IsJSONBuffer(text) && !bytes.Contains(text, []byte("\n---")) &&
		json.NewDecoder(bytes.NewReader(text)).Decode(new(json.RawMessage)) == nil
}

func jsonDocuments(text []byte) documents {
	decoder := json.NewDecoder(bytes.NewReader(text))
	return func() ([]byte, error) {
		var document json.RawMessage
		err := decoder.Decode(&document)
		return document, err
	}
}
