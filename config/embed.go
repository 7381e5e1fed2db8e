// Package config embeds the manifests of an installation, for package wayleavetest.
package config

import "embed"

// Manifests holds the kustomizations "default" and "shaping", and all that they refer to.
//
//go:embed crd/kustomization.yaml crd/bases claims default manager policy rbac shaping webhook
var Manifests embed.FS
