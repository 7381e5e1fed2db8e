package manifest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"wayleave.dev/wayleave/internal/plugin/input"
)

const linkType = "apiVersion: wayleave.dev/v1alpha1, kind: Link"

func link(name string) string {
	return fmt.Sprintf("---\n{%s, metadata: {name: %s}, spec: {capacity: 1G}}\n", linkType, name)
}

// folderOf writes files into a new working directory.
func folderOf(t *testing.T, files map[string]string) {
	t.Helper()
	tree := fstest.MapFS{}
	for name, text := range files {
		tree[name] = &fstest.MapFile{Data: []byte(text)}
	}
	t.Chdir(t.TempDir())
	if err := os.CopyFS(".", tree); err != nil {
		t.Fatal(err)
	}
}

func loadText(sources Sources) (links, notes string, err error) {
	objects, err := Load(&input.Reader{Note: func(note string) { notes += filepath.ToSlash(note) + "\n" }}, sources, "default", func() {})
	if err != nil {
		return "", notes, err
	}
	for _, link := range objects.Links {
		links += fmt.Sprintf("%s=%s ", link.Name, &link.Spec.Capacity)
	}
	return strings.TrimSpace(links), notes, nil
}

func TestLoad(t *testing.T) {
	const list = "apiVersion: v1\nkind: List\nitems:\n- &x {" + linkType + ", metadata: {name: one}, spec: &spec {capacity: 1G}}\n"
	for name, tc := range map[string]struct {
		files            map[string]string
		path             string
		recursive        bool
		want, note, fail string
	}{
		"a stated key overrides a merged one": {
			files: map[string]string{"l.yaml": list + "- {<<: *x, metadata: {name: two}, spec: {<<: *spec, capacity: 2G}}"}, want: "one=1G two=2G",
		},
		"the first of several merges wins": {
			files: map[string]string{"l.yaml": list + "- {<<: [{metadata: {name: two}}, *x]}"}, want: "one=1G two=1G",
		},
		"a merge after a key overrides it": {
			files: map[string]string{"l.yaml": list + "- {<<: *x, metadata: {name: two}, spec: {capacity: 2G, <<: *spec}}"},
			want:  "one=1G two=1G", note: "put << first",
		},
		"a key stated twice beside a merge": {
			files: map[string]string{"l.yaml": list + "- {<<: *x, metadata: {name: two, name: three}}"}, fail: `key "name" already set`,
		},
		"an anchor that holds itself": {files: map[string]string{"l.yaml": "a: &a {<<: *a}"}, fail: "contains itself"},
		"subfolder": {
			files: map[string]string{"l.yaml": link("top"), "team/l.yaml": link("below")},
			want:  "top=1G", note: "1 subfolder(s), which -R reads: team",
		},
		"subfolders with -R": {
			files: map[string]string{"l.yaml": link("top"), "a/b/l.yml": link("below")}, recursive: true, want: "below=1G top=1G",
		},
		"a claim": {
			files: map[string]string{"l.yaml": link("one") + "---\n{apiVersion: wayleave.dev/v1alpha1, kind: BandwidthClaim, metadata: {name: backup}, spec: {path: [one], bandwidth: 1G}}"},
			want:  "one=1G", note: "skipped 1 BandwidthClaim(s)",
		},
		"other file": {files: map[string]string{"l.yaml": link("one"), "l.txt": link("two")}, want: "one=1G", note: "l.txt"},
		"kustomization": {
			files: map[string]string{"l.yaml": link("one"), "kustomization.yaml": "resources: [l.yaml]"},
			want:  "one=1G", note: "skipped kustomization.yaml",
		},
		"an overlay's patch": {
			files: map[string]string{
				"base/l.yaml": link("one"), "prod/faster.yaml": link("one"),
				"prod/Kustomization": "resources: [../base]\npatches: [{path: ./faster.yaml}]",
			},
			recursive: true, want: "one=1G", note: "patches or settings: prod/faster.yaml",
		},
		"a kustomization that is not YAML": {
			files: map[string]string{"l.yaml": link("one"), "kustomization.yaml": "resources: ["}, want: "one=1G", note: "cannot be read",
		},
		"a resource that is a setting too": {
			files: map[string]string{"l.yaml": link("one"), "kustomization.yaml": "resources: [l.yaml]\nconfigMapGenerator: [{files: [l.yaml]}]"},
			want:  "one=1G", note: "skipped kustomization.yaml",
		},
		"a list and a pattern": {
			files: map[string]string{"l1.yaml": link("one"), "l2.yaml": link("two"), "m.yaml": link("three")}, path: "m.yaml,l*.yaml", want: "three=1G one=1G two=1G",
		},
		"kustomization named outright": {
			files: map[string]string{"kustomization.yml": "resources: [l.yaml]"}, path: "kustomization.yml", fail: "kubectl kustomize",
		},
		"mistyped group": {
			files: map[string]string{"l.yaml": link("one") + strings.Replace(link("two"), ".dev", ".io", 1)},
			want:  "one=1G", note: `"wayleave.io/v1alpha1"; Wayleave's Link has apiVersion "wayleave.dev/v1alpha1"`,
		},
		"mistyped version": {
			files: map[string]string{"l.yaml": strings.Replace(link("one"), "v1alpha1", "v1", 1)}, fail: `"wayleave.dev/v1" is unknown`,
		},
		"an edit with an unquoted annotation": {
			files: map[string]string{"l.yaml": link("one") + link(`one, annotations: {wayleave.dev/edited-at: "2040-01-01T00:00:00Z", urgent: yes}`)},
			fail:  "metadata.annotations[urgent]: Invalid value: true: must be a string",
		},
		"a Namespace with an unquoted annotation": {
			files: map[string]string{"l.yaml": link("one") + "---\n{apiVersion: v1, kind: Namespace, metadata: {name: team, annotations: {wayleave.dev/max-cost: 5}}}"},
			fail:  `Namespace "team": metadata.annotations[wayleave.dev/max-cost]`,
		},
		"an unquoted label": {files: map[string]string{"l.yaml": link("one, labels: {tier: 1}")}, fail: "metadata.labels[tier]"},
		"an unquoted name":  {files: map[string]string{"l.yaml": link("101")}, fail: "metadata.name: Invalid value: 101: must be a string"},
		"lists within lists": {
			files: map[string]string{"l.yaml": "{apiVersion: v1, kind: List, items: [{apiVersion: wayleave.dev/v1alpha1, kind: LinkList, items: [{metadata: {name: one}, spec: {capacity: 1G}}]}]}"},
			want:  "one=1G",
		},
		"a key stated twice in a JSON list": {
			files: map[string]string{"l.json": `{"apiVersion": "v1", "kind": "List", "items": [{"spec": {"capacity": "1G", "capacity": "2G"}}]}`},
			fail:  `duplicate field "items[0].spec.capacity"`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			folderOf(t, tc.files)
			got, notes, err := loadText(Sources{Paths: []string{filepath.Clean(tc.path)}, Recursive: tc.recursive})
			if (err != nil) != (tc.fail != "") || !strings.Contains(fmt.Sprint(err), tc.fail) {
				t.Fatalf("got the error %v, want %q", err, tc.fail)
			}
			if diff := cmp.Diff(tc.want, got); diff != "" {
				t.Error(diff)
			}
			if !strings.Contains(notes, tc.note) || tc.note == "" && notes != "" {
				t.Errorf("got the notes %q, want %q", notes, tc.note)
			}
		})
	}
}

func TestTheLimitCountsWhatAliasesExpandTo(t *testing.T) {
	// None of these is a manifest, so any other error shows that one was expanded.
	repeated := func(text string, times int) string {
		return "---\na: &a " + text + "\nb: [" + strings.Repeat("*a, ", times) + "]\n"
	}
	long, doubling := strings.Repeat("x", 1<<16), "a0: &a0 x\n"
	for i := range 100 {
		doubling += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for name, files := range map[string]map[string]string{
		"one long text":          {"a.yaml": repeated(long, 4200)},
		"text that JSON escapes": {"a.yaml": repeated(strings.Repeat("<", 1<<16), 700)},
		"aliases of aliases":     {"a.yaml": doubling},
		"over many documents":    {"a.yaml": strings.Repeat(repeated(long, 420), 10)},
		"over many files":        {"a.yaml": repeated(long, 2100), "b.yaml": repeated(long, 2100)},
	} {
		t.Run(name, func(t *testing.T) {
			folderOf(t, files)
			if _, _, err := loadText(Sources{Paths: []string{"."}}); !errors.Is(err, input.ErrTooLarge) {
				t.Errorf("got %.200v", err)
			}
		})
	}
}

func TestADocumentOfTooManyValuesIsNotParsed(t *testing.T) {
	for _, text := range []string{
		`{"apiVersion":"v1","kind":"List","items":[` + strings.Repeat("1,", input.MaxValues) + "1]}",
		"note: &a '*'\nitems: [" + strings.Repeat("1,", input.MaxValues+1) + "]",
		strings.Repeat("- - - - - - - - - - 1\n", input.MaxValues/10+1),
	} {
		folderOf(t, map[string]string{"l.yaml": text})
		if _, _, err := loadText(Sources{Paths: []string{"l.yaml"}}); !errors.Is(err, errTooManyValues) {
			t.Errorf("%.50q gives %v", text, err)
		}
	}
}
