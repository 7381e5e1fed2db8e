package topology

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"wayleave.dev/wayleave/internal/ledger"
)

// capacityResolver takes an edge's capacity from its stated speed, or else from its label or type.
type capacityResolver struct {
	speedParser
	notes *notes
	// columnIsNamed says that --capacity-column chose the speed, so no label or type may replace it.
	columnIsNamed bool
	// numbersEdges says that labels such as E1 and E2 number the edges, and are not types of line.
	numbersEdges bool
}

// capacities returns each edge's capacity, forward and in reverse.
func (n *network) capacities() ([][2]ledger.Bandwidth, error) {
	parser, err := n.speedParser()
	if err != nil {
		return nil, err
	}
	var fallback reading
	if n.options.DefaultCapacity != "" {
		if fallback, err = parser.parse(cell{text: n.options.DefaultCapacity}); err != nil {
			return nil, fmt.Errorf("--default-capacity: %w", err)
		}
	}
	s := capacityResolver{speedParser: parser, notes: &n.notes, columnIsNamed: n.options.CapacityColumn != "", numbersEdges: n.numbersEdges()}

	capacities := make([][2]ledger.Bandwidth, len(n.edges))
	var unresolved listing
	for i, e := range n.edges {
		if e.outOfService {
			continue
		}
		stated := !e.speedIsLabel
		for direction, speed := range e.speeds {
			capacity, isStated, err := s.resolve(e, direction, speed)
			if errors.Is(err, errOutOfRange) {
				return nil, fmt.Errorf("%s: %w", e, err)
			}
			if stated = stated && isStated; err != nil {
				capacity = fallback.rate
				unresolved.addf("%s: %v", e, err)
			}
			capacities[i][direction], capacities[i][1] = capacity, capacity
		}
		if stated {
			s.compareWithLabel(e, capacities[i])
		}
	}
	switch {
	case unresolved.count == 0:
	case n.options.DefaultCapacity == "":
		return nil, fmt.Errorf("%d speed(s) are missing or ambiguous; correct them, or give --default-capacity:%s", unresolved.count, &unresolved)
	default:
		n.notes.say("used the default capacity of %s for %d speed(s):%s", fallback.rate, unresolved.count, &unresolved)
	}
	return capacities, nil
}

// resolve returns one direction's capacity, and whether the edge's own speed gave it.
func (s capacityResolver) resolve(e edge, direction int, speed cell) (_ ledger.Bandwidth, isStated bool, _ error) {
	isLabel := e.speedIsLabel && direction == 0
	r, err := s.parse(speed)
	if isLabel && err == nil && s.isEdgeName(r) {
		err = fmt.Errorf("%q %w, but seems to be the edge's name", speed.text, errNotSpeed)
	}
	if err == nil {
		if r.carrier != 0 && !agree(r.rate, r.carrier) {
			s.notes.add("%d speed(s) disagree with the line named beside them, and the number was used", "%s: %q is %s, not %s", e, speed.text, r.rate, r.carrier)
		}
		if isLabel && (r.shortName != "" || codePattern.MatchString(speed.text)) {
			s.notes.add("read %d label(s) as a speed; if they are only names, give the edges a speed", "%s: %q is %s", e, speed.text, r.rate)
		}
		return r.rate, true, nil
	}
	if s.columnIsNamed || direction > 0 || !saysNothing(speed.text, err) || !isLabel && strings.ContainsAny(speed.text, "0123456789") {
		return 0, false, err
	}
	for _, text := range e.hints() {
		if r, hintErr := s.hint(text); hintErr == nil {
			s.notes.add("read %d speed(s) from a label or a type, as no other could be read", "%s: %q is %s", e, text, r.rate)
			return r.rate, false, nil
		} else if !saysNothing(text, hintErr) { // the type of a bundle is that of one member
			break
		}
	}
	return 0, false, err
}

var (
	// codePattern matches a rate of one letter after other words, as in CKT-5G or Rack 4K.
	codePattern = regexp.MustCompile(`\p{L}.*\b[0-9]+ ?[kKMGT]\b`)
	// generationPattern matches a type that is a mobile network's.
	generationPattern = regexp.MustCompile(`^[2-6]G$`)
)

// hints returns an edge's label and its type, leaving out either if it looks like a code and not a speed.
func (e edge) hints() (texts []string) {
	if !shortNamePattern.MatchString(e.label) && !codePattern.MatchString(e.label) {
		texts = append(texts, e.label)
	}
	if !generationPattern.MatchString(e.medium) {
		texts = append(texts, e.medium)
	}
	return texts
}

// saysNothing reports whether a text that was refused has no speed in it at all.
func saysNothing(text string, err error) bool {
	return errors.Is(err, errNoSpeed) || errors.Is(err, errNotSpeed) && !mentionsSpeed(text) && (!containsSpeed(text) || shortNamePattern.MatchString(text))
}

// hint reads a label or a type. A bare number there is an id, whatever --unit says.
func (s capacityResolver) hint(text string) (reading, error) {
	if numberPattern.MatchString(text) {
		return reading{}, errNoSpeed
	}
	r, err := s.parse(cell{text: text})
	if err == nil && s.isEdgeName(r) || err != nil && !containsSpeed(text) && !errors.As(err, new(bundleError)) {
		return reading{}, errNoSpeed
	}
	return r, err
}

// isEdgeName reports whether a label such as e1 is more likely a name than a line.
func (s capacityResolver) isEdgeName(r reading) bool {
	return r.shortName != "" && (s.numbersEdges || r.shortName != strings.ToUpper(r.shortName))
}

// numbersEdges reports whether some label looks like E1 or T1 but is no line, as E7 is not.
func (n *network) numbersEdges() bool {
	return slices.ContainsFunc(n.edges, func(e edge) bool { return shortNamePattern.MatchString(e.label) && carrierRate(e.label) == 0 })
}

// compareWithLabel notes a label that names a different speed from the stated one.
func (s capacityResolver) compareWithLabel(e edge, capacities [2]ledger.Bandwidth) {
	r, err := s.hint(e.label)
	var bundle bundleError
	switch {
	case errors.As(err, &bundle):
		r.rate = bundle.total
	case errors.Is(err, errRange):
	case err != nil || r.shortName != "":
		return
	}
	if !agree(r.rate, capacities[0]) && !agree(r.rate, capacities[1]) {
		s.notes.add("for %d link(s), the label and the stated speed disagree, and the stated speed was used", "%s: the label is %q, and the speed is %s", e, e.label, capacities[0])
	}
}

// agree allows for the rounding in names such as "2.5G" for an OC-48.
func agree(a, b ledger.Bandwidth) bool { return max(a, b)-min(a, b) <= max(a, b)/20 }
