package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	codeBlock  = regexp.MustCompile("(?s)```.*?```")
	link       = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInASlug = regexp.MustCompile(`[^\w -]`)
)

// prose returns the text of some pages without their code, by their paths.
func prose(t *testing.T, patterns ...string) map[string]string {
	t.Helper()
	pages := map[string]string{}
	for _, pattern := range patterns {
		paths, err := filepath.Glob(filepath.Join("..", "..", pattern))
		if err != nil || len(paths) == 0 {
			t.Fatalf("%s matches nothing: %v", pattern, err)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			pages[path] = codeBlock.ReplaceAllString(string(text), "")
		}
	}
	return pages
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	pages := prose(t, "*.md", "docs/*.md", "docs/*/*.md")
	for path, text := range pages {
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			target, anchor := path, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			isAnchor := func(title []string) bool {
				return strings.ReplaceAll(notInASlug.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-") == anchor
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(pages[target], -1), isAnchor) {
				t.Errorf("%s has the broken link %s", path, match[0])
			}
		}
	}
}

func TestTheManualIsShort(t *testing.T) {
	const mostWords = 20_000
	words := 0
	for _, text := range prose(t, "README.md", "docs/*.md", "docs/*/*.md") {
		words += len(strings.Fields(text))
	}
	if words > mostWords {
		t.Errorf("it has %d words outside code blocks, and may have %d", words, mostWords)
	}
}
