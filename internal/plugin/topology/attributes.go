package topology

import (
	"fmt"
	"slices"

	"golang.org/x/text/unicode/norm"
)

// attributes is the data of a node or an edge, by name.
type attributes map[heading]string

// drawnLabel is the attribute that stands for a label drawn in yEd.
const drawnLabel heading = "drawn label"

func (a attributes) set(name heading, value string) { a[name] = norm.NFC.String(tidy(value)) }

// addDrawn keeps the first label that is drawn.
func (a attributes) addDrawn(label string) {
	if a[drawnLabel] == "" {
		a.set(drawnLabel, label)
	}
}

// get returns the value of the first of some names that has one, ignoring case if there is no exact match.
func (a attributes) get(names ...string) string {
	for _, name := range names {
		if value := a[heading(name)]; value != "" {
			return value
		}
		var found heading
		for h, value := range a {
			if value != "" && h.is(name) && (found == "" || h < found) {
				found = h
			}
		}
		if found != "" {
			return a[found]
		}
	}
	return ""
}

// speedFinder knows which attributes of a graph's edges could be a speed.
type speedFinder struct {
	options    Options
	candidates []heading
	// otherMeasures says that some attribute is a length or the like.
	otherMeasures bool
}

func newSpeedFinder(names []heading, options Options) (speedFinder, error) {
	f := speedFinder{options: options, otherMeasures: slices.ContainsFunc(names, heading.isOtherMeasure)}
	for _, name := range names {
		if name.isSpeed() && !name.is(options.ReverseCapacityColumn) {
			f.candidates = append(f.candidates, name)
		}
	}
	for _, typed := range []string{options.CapacityColumn, options.ReverseCapacityColumn} {
		if typed != "" && !slices.ContainsFunc(names, matcher(typed, nil)) {
			return f, fmt.Errorf("there is no attribute %q among %s", typed, quoted(names))
		}
	}
	return f, nil
}

// find sets an edge's speeds. As a last resort, its speed is its label.
func (f speedFinder) find(e *edge, a attributes) error {
	named := func(name string) cell {
		own := a.get(name + "Units")
		if shared := a.get("unit", "units"); own == "" && (!f.otherMeasures || !slices.Contains([]string{"m", "km", "ms"}, shared)) {
			own = shared
		}
		return cell{a.get(name), f.options.unitFor(own, heading(name).unit())}
	}
	found := slices.DeleteFunc(slices.Clone(f.candidates), func(h heading) bool { return a[h] == "" })
	switch raw := a.get("LinkSpeedRaw"); {
	case f.options.CapacityColumn != "":
		e.speeds = []cell{named(f.options.CapacityColumn)}
	case raw != "":
		e.speeds = []cell{{text: raw + " bit/s"}}
	case len(found) > 1:
		return fmt.Errorf("any of %s could be its speed; choose one with --capacity-column, and any for the way back with --reverse-capacity-column", quoted(found))
	case len(found) == 1:
		e.speeds = []cell{named(string(found[0]))}
	default:
		e.speeds, e.speedIsLabel = []cell{{text: e.label}}, true
	}
	if f.options.ReverseCapacityColumn != "" {
		e.speeds = append(e.speeds, named(f.options.ReverseCapacityColumn))
	}
	return nil
}
