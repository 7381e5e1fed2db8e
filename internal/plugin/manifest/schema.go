package manifest

import (
	"context"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"k8s.io/apiextensions-apiserver/pkg/apis/apiextensions"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	structural "k8s.io/apiextensions-apiserver/pkg/apiserver/schema"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/cel"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/defaulting"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/pruning"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/validation"
	"k8s.io/apimachinery/pkg/api/resource"
	celconfig "k8s.io/apiserver/pkg/apis/cel"
	"sigs.k8s.io/yaml"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/config/crd"
)

// schema checks objects of one kind with the API server's own code.
type schema struct {
	structure *structural.Structural
	openAPI   validation.SchemaValidator
	rules     *cel.Validator
}

var loadSchemas = sync.OnceValues(func() (map[string]*schema, error) {
	files, err := fs.Glob(crd.Bases, "bases/*.yaml")
	if err != nil {
		return nil, err
	}
	schemas := map[string]*schema{}
	for _, file := range files {
		var definition apiextensionsv1.CustomResourceDefinition
		text, err := crd.Bases.ReadFile(file)
		if err == nil {
			err = yaml.Unmarshal(text, &definition)
		}
		if err == nil {
			schemas[definition.Spec.Names.Kind], err = newSchema(definition.Spec.Versions[0].Schema.OpenAPIV3Schema)
		}
		if err != nil {
			return nil, fmt.Errorf("loading the built-in schema %s: %w", file, err)
		}
	}
	return schemas, nil
})

func newSchema(versioned *apiextensionsv1.JSONSchemaProps) (*schema, error) {
	var props apiextensions.JSONSchemaProps
	if err := apiextensionsv1.Convert_v1_JSONSchemaProps_To_apiextensions_JSONSchemaProps(versioned, &props, nil); err != nil {
		return nil, err
	}
	structure, err := structural.NewStructural(&props)
	if err != nil {
		return nil, err
	}
	openAPI, _, err := validation.NewSchemaValidator(&props)
	return &schema{structure, openAPI, cel.NewValidator(structure, true, celconfig.PerCallLimit)}, err
}

// admit fills in an object's defaults and validates it. Old is nil for a new object.
func (s *schema) admit(object, old map[string]any) error {
	unknown := pruning.PruneWithOptions(object, s.structure, true, structural.UnknownFieldPathOptions{TrackUnknownFieldPaths: true})
	if len(unknown) > 0 {
		return fmt.Errorf("unknown field %q", strings.Join(unknown, `", "`))
	}
	defaulting.PruneNonNullableNullsWithoutDefaults(object, s.structure)
	defaulting.Default(object, s.structure)
	delete(object, "status")
	if errs := validation.ValidateCustomResource(nil, object, s.openAPI); len(errs) > 0 {
		return errs.ToAggregate()
	}
	var oldObject any // a nil map would count as an old object
	if old != nil {
		oldObject = old
	}
	errs, _ := s.rules.Validate(context.Background(), nil, s.structure, object, oldObject, celconfig.RuntimeCELCostBudget)
	return errs.ToAggregate()
}

// ParseBandwidth reads a reservation's bandwidth, and refuses what the schema would.
func ParseBandwidth(text string) (resource.Quantity, error) {
	schemas, err := loadSchemas()
	if err == nil {
		err = schemas[v1alpha1.PathReservationKind].admit(map[string]any{"spec": map[string]any{"path": []any{"any"}, "bandwidth": text}}, nil)
	}
	if err != nil {
		return resource.Quantity{}, err
	}
	return resource.ParseQuantity(text)
}
