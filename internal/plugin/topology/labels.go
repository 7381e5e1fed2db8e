package topology

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/gosimple/unidecode"
	kubelabels "k8s.io/apimachinery/pkg/labels"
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

// makeLabel gives the edges one label. A selector must not catch links that the file tells apart, so
// two texts may not give one value.
func (n *network) makeLabel(index int, key string) error {
	// texts has the text of each value, and spellings has each value by its lower case.
	texts, spellings := map[string]string{}, map[string]string{}
	for i := range n.edges {
		e := &n.edges[i]
		text := e.labelTexts[index]
		value := labelValue(text)
		switch other := texts[value]; {
		case strings.Trim(text, "-–—") == "":
			n.notes.add(fmt.Sprintf("%%d %s(s) have no value for the label %q, so their Links lack it", n.rowName, key), "%s", e)
			continue
		case value == "":
			return fmt.Errorf("%s: label %q: %.80q has no letter or digit to make a value of; change it or leave it empty", e, key, text)
		case other != "" && other != text:
			return fmt.Errorf("%s: label %q: %.80q and %.80q would both become %q; spell them alike, or further apart", e, key, other, text, value)
		case other == "" && value != text:
			n.notes.add(fmt.Sprintf("changed %%d value(s) of the label %q to what Kubernetes allows", key), "%.80q became %q", text, value)
		}
		if other := spellings[strings.ToLower(value)]; other != "" && texts[value] == "" {
			n.notes.add(fmt.Sprintf("%%d value(s) of the label %q differ from another only in case, which selectors tell apart", key), "%q and %q", other, value)
		}
		texts[value], spellings[strings.ToLower(value)] = text, value
		e.linkLabels = kubelabels.Merge(e.linkLabels, kubelabels.Set{key: value})
	}
	return nil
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
