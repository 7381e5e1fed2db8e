package topology

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/gosimple/unidecode"
	"k8s.io/apimachinery/pkg/util/validation"
)

var notLabelPattern = regexp.MustCompile(`[^A-Za-z0-9._]+`)

// labelColumn is a column or an attribute that becomes a Kubernetes label.
type labelColumn struct {
	key    string
	column int
}

// findLabels resolves each --label. A value with "=" is KEY=COLUMN, unless all of it matches a heading.
func findLabels(headings []heading, flags []string) ([]labelColumn, error) {
	var labels []labelColumn
	for _, flag := range flags {
		key, name, hasKey := strings.Cut(flag, "=")
		if !hasKey || slices.ContainsFunc(headings, matcher(flag, nil)) {
			if key, name = flag, flag; len(validation.IsQualifiedName(key)) > 0 {
				key = string(slugOf(flag))
			}
		}
		if strings.TrimSpace(name) == "" {
			return nil, fmt.Errorf("--label %q names no column; write COLUMN or KEY=COLUMN", flag)
		}
		column, err := findColumn(headings, "--label", name, nil)
		if err != nil {
			return nil, err
		}
		if problems := validation.IsQualifiedName(key); len(problems) > 0 {
			return nil, fmt.Errorf("--label %q: %q is not a valid key, which KEY=COLUMN can give: %s", flag, key, problems[0])
		}
		if slices.ContainsFunc(labels, func(l labelColumn) bool { return l.key == key }) {
			return nil, fmt.Errorf("--label gives the key %q twice", key)
		}
		labels = append(labels, labelColumn{key, column})
	}
	return labels, nil
}

func (n *network) makeLabels() error {
	for i, label := range n.labels {
		values := labelValues{key: label.key, notes: &n.notes, byText: map[string]string{}, texts: map[string]string{}, spellings: map[string]string{}}
		for j := range n.edges {
			e := &n.edges[j]
			if strings.Trim(e.labelTexts[i], "-–—") == "" {
				n.notes.add(fmt.Sprintf("%%d %s(s) have no value for the label %q, so their Links lack it", n.rowName, label.key), "%s", e)
				continue
			}
			value, err := values.of(e.labelTexts[i])
			if err != nil {
				return fmt.Errorf("%s: label %q: %w", e, label.key, err)
			}
			if e.linkLabels == nil {
				e.linkLabels = map[string]string{}
			}
			e.linkLabels[label.key] = value
		}
	}
	return nil
}

// labelValues makes the values of one label. A selector must not catch links that the file
// tells apart, so two texts may not give one value.
type labelValues struct {
	key   string
	notes *notes
	// byText has each text's value, texts each value's text, and spellings each value by its lower case.
	byText, texts, spellings map[string]string
}

func (v labelValues) of(text string) (string, error) {
	if value, seen := v.byText[text]; seen {
		return value, nil
	}
	value := labelValue(text)
	if value == "" {
		return "", fmt.Errorf("%.80q has no letter or digit to make a value of; change it or leave it empty", text)
	}
	if other, taken := v.texts[value]; taken {
		return "", fmt.Errorf("%.80q and %.80q would both become %q; spell them alike, or further apart", other, text, value)
	}
	if value != text {
		v.notes.add(fmt.Sprintf("changed %%d value(s) of the label %q to what Kubernetes allows", v.key), "%.80q became %q", text, value)
	}
	lower := strings.ToLower(value)
	if other := v.spellings[lower]; other != "" {
		v.notes.add(fmt.Sprintf("%%d value(s) of the label %q differ from another only in case, which selectors tell apart", v.key), "%q and %q", other, value)
	}
	v.byText[text], v.texts[value], v.spellings[lower] = value, text, cmp.Or(v.spellings[lower], value)
	return value, nil
}

// labelValue leaves a valid value as it is, and transliterates any other.
func labelValue(text string) string {
	if len(validation.IsValidLabelValue(text)) == 0 {
		return text
	}
	const joiners = "-._"
	value := strings.Trim(notLabelPattern.ReplaceAllString(unidecode.Unidecode(text[:min(len(text), maxLabelBytes)]), "-"), joiners)
	return strings.TrimRight(value[:min(len(value), validation.LabelValueMaxLength)], joiners)
}
