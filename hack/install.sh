#!/usr/bin/env bash
# Installs the plugin in a given folder, or else in the first of the usual ones that is on the PATH.
#
#   hack/install.sh PROGRAM [FOLDER]
set -euo pipefail

program=$1
folder=${2:-$(go env GOBIN)}
on_path() { [[ :$PATH: == *":$1:"* ]]; }

if [[ -z $folder ]]; then
  gopath=$(go env GOPATH)
  folder=${gopath%%:*}/bin
  for candidate in "$folder" "$HOME/.local/bin" "$HOME/bin" /usr/local/bin; do
    if on_path "$candidate" && mkdir -p "$candidate" 2>/dev/null && [[ -w $candidate ]]; then
      folder=$candidate
      break
    fi
  done
fi

mkdir -p "$folder"
install -m 755 "$program" "$(dirname "$0")/kubectl_complete-wayleave" "$folder"
echo "Installed $folder/$(basename "$program")"
on_path "$folder" || echo "That folder is not on your PATH. Add it with: export PATH=\"$folder:\$PATH\"" >&2
