// Package crd embeds the generated CustomResourceDefinitions, so that the simulator can
// validate manifests with the very rules that the API server applies.
package crd

import "embed"

// Bases holds one YAML file for each kind, in the folder "bases".
//
//go:embed bases/*.yaml
var Bases embed.FS
