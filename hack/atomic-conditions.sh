#!/usr/bin/env bash
# Makes each condition in a generated CRD atomic, for which controller-gen has no marker.
#
# A field manager then owns a condition whole. The record of who owns each of its fields would be
# a fifth of a reservation's bytes, and the API server decodes and encodes that in every write.
set -euo pipefail

crd=${1:?usage: hack/atomic-conditions.sh FILE}
marked=$(awk '
  /^ +conditions:$/ { item = substr($0, 1, index($0, "c") - 1) "    " }
  { print }
  item != "" && $0 == item "type: object" { print item "x-kubernetes-map-type: atomic"; item = ""; found = 1 }
  END { if (!found) { print FILENAME " has no conditions" > "/dev/stderr"; exit 1 } }' "$crd")
printf '%s\n' "$marked" >"$crd"
