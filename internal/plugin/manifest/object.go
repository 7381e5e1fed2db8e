package manifest

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	apivalidation "k8s.io/apimachinery/pkg/api/validation"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/validation/field"
	kjson "sigs.k8s.io/json"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/plugin/input"
)

type loader struct {
	objects   *Objects
	namespace string
	schemas   map[string]*schema // by kind
	progress  func()
	reader    *input.Reader

	file    string
	seen    map[identity]origin
	skipped map[metav1.TypeMeta]int
	claims  int

	notedLateMerge bool
}

type identity struct{ kind, namespace, name string }

type origin struct {
	file   string
	object metav1.Object
}

func (l *loader) addJSON(document []byte) error {
	var value any
	duplicates, err := kjson.UnmarshalStrict(document, &value, kjson.DisallowDuplicateFields)
	if err := errors.Join(append(duplicates, err)...); err != nil {
		return err
	}
	return l.add(value, metav1.TypeMeta{})
}

// add takes a document or an item of a list. An item of a typed list may leave out its kind, which
// is then the implied one.
func (l *loader) add(value any, implied metav1.TypeMeta) error {
	if value == nil {
		return nil
	}
	fields, isObject := value.(map[string]any)
	if !isObject {
		return errors.New("expected an object with apiVersion and kind")
	}
	u := unstructured.Unstructured{Object: fields}
	if u.GetKind() == "" && implied.Kind != "" {
		u.SetGroupVersionKind(implied.GroupVersionKind())
	}

	kind := u.GetKind()
	ours := strings.EqualFold(strings.Split(u.GetAPIVersion(), "/")[0], v1alpha1.GroupVersion.Group)
	switch {
	case kind == "" || u.GetAPIVersion() == "":
		return errors.New("apiVersion and kind must both be set")
	case kind == "List" || strings.HasSuffix(kind, "List") && (ours || u.IsList()):
		return l.addList(fields["items"], metav1.TypeMeta{APIVersion: u.GetAPIVersion(), Kind: strings.TrimSuffix(kind, "List")})
	case kind == "Namespace" && u.GetAPIVersion() == "v1":
		if err := checkMetadataStrings(&u); err != nil {
			return fmt.Errorf("%s %q: %w", kind, u.GetName(), err)
		}
		l.objects.NamespaceAnnotations[u.GetName()] = u.GetAnnotations()
		return nil
	case !ours:
		l.skipped[metav1.TypeMeta{APIVersion: u.GetAPIVersion(), Kind: kind}]++
		return nil
	case u.GetAPIVersion() != v1alpha1.GroupVersion.String() || l.schemas[kind] == nil:
		return fmt.Errorf("%q in %q is unknown: use Link, PathReservation or ReservationQuota in %s", kind, u.GetAPIVersion(), v1alpha1.GroupVersion)
	case kind == v1alpha1.BandwidthClaimKind:
		l.claims++
		return nil
	}

	err := checkMetadataStrings(&u)
	if err == nil {
		err = l.addObject(&u)
	}
	if err != nil {
		return fmt.Errorf("%s %q: %w", kind, strings.TrimPrefix(u.GetNamespace()+"/"+u.GetName(), "/"), err)
	}
	l.progress()
	return nil
}

// checkMetadataStrings refuses a name, label or annotation that YAML reads as a number or a boolean.
// The getters of Unstructured hide that mistake: one such annotation makes all of them vanish.
func checkMetadataStrings(u *unstructured.Unstructured) error {
	var problems field.ErrorList
	check := func(path *field.Path, value any) {
		if _, isString := value.(string); !isString && value != nil {
			problems = append(problems, field.TypeInvalid(path, value, "must be a string; put it in quotes"))
		}
	}
	metadata, _ := u.Object["metadata"].(map[string]any)
	for _, name := range []string{"name", "namespace"} {
		check(field.NewPath("metadata", name), metadata[name])
	}
	for _, name := range []string{"labels", "annotations"} {
		values, _ := metadata[name].(map[string]any)
		for _, key := range slices.Sorted(maps.Keys(values)) {
			check(field.NewPath("metadata", name).Key(key), values[key])
		}
	}
	return problems.ToAggregate()
}

func (l *loader) addList(value any, implied metav1.TypeMeta) error {
	items, isList := value.([]any)
	if !isList && value != nil {
		return errors.New("items must be a list of objects")
	}
	l.objects.HasList = true
	for i, item := range items {
		if err := l.add(item, implied); err != nil {
			return fmt.Errorf("item %d: %w", i+1, err)
		}
	}
	return nil
}

func (l *loader) addObject(u *unstructured.Unstructured) error {
	delete(u.Object, "status")
	namespaced := u.GetKind() != v1alpha1.LinkKind
	if !namespaced {
		u.SetNamespace("")
	} else if namespace, _, _ := unstructured.NestedFieldNoCopy(u.Object, "metadata", "namespace"); namespace == nil || namespace == "" {
		u.SetNamespace(l.namespace)
	}
	if u.GetName() == "" && u.GetGenerateName() != "" {
		u.SetName(u.GetGenerateName() + strconv.Itoa(len(l.seen)))
	}

	id := identity{u.GetKind(), u.GetNamespace(), u.GetName()}
	old, err := l.edited(id, u)
	if err != nil {
		return err
	}
	// The schema comes first, because a quantity that it refuses can hang the decoder.
	if err := l.schemas[id.kind].admit(u.Object, old); err != nil {
		return err
	}
	object := l.objects.add(id.kind)
	if err := decodeStrictly(u, object); err != nil {
		return err
	}
	object.SetManagedFields(nil)
	l.seen[id] = origin{l.file, object}
	return apivalidation.ValidateObjectMetaAccessor(
		object, namespaced, apivalidation.NameIsDNSSubdomain, field.NewPath("metadata")).ToAggregate()
}

// edited returns the earlier version of the object that u edits, or nil if u is new.
func (l *loader) edited(id identity, u *unstructured.Unstructured) (map[string]any, error) {
	first, repeated := l.seen[id]
	at, isEdit, err := editedAt(u)
	switch {
	case err != nil:
		return nil, err
	case !repeated && isEdit:
		return nil, fmt.Errorf("it has the annotation %s, but no earlier manifest of it to edit", EditedAtAnnotation)
	case !repeated:
		return nil, nil
	case !isEdit:
		return nil, fmt.Errorf("metadata.name: duplicate of an object in %s; rename one, or mark this one as an edit with the annotation %s",
			first.file, EditedAtAnnotation)
	}
	previous, wasEdit, _ := editedAt(first.object)
	if !wasEdit {
		previous = first.object.GetCreationTimestamp().Time
	}
	if at.Before(previous) {
		return nil, fmt.Errorf("%s is before %s, the time of the version that it edits", EditedAtAnnotation, previous.UTC().Format(time.RFC3339))
	}
	return runtime.DefaultUnstructuredConverter.ToUnstructured(first.object)
}

// editedAt returns the time of an edit, or false if the manifest is not one.
func editedAt(object metav1.Object) (time.Time, bool, error) {
	text, ok := object.GetAnnotations()[EditedAtAnnotation]
	if !ok {
		return time.Time{}, false, nil
	}
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return at, false, fmt.Errorf("metadata.annotations[%s]: %q is not an RFC 3339 time", EditedAtAnnotation, text)
	}
	return at, true, nil
}

func decodeStrictly(u *unstructured.Unstructured, into metav1.Object) error {
	document, err := json.Marshal(u.Object)
	if err != nil {
		return err
	}
	unknown, err := kjson.UnmarshalStrict(document, into)
	if parseError := (*time.ParseError)(nil); errors.As(err, &parseError) {
		return fmt.Errorf("metadata.creationTimestamp or another time in metadata: %q is not an RFC 3339 time", parseError.Value)
	}
	return errors.Join(append(unknown, err)...)
}
