package ledger

import (
	"cmp"
	"slices"
)

// Profile is the load of a link over time.
type Profile struct {
	// Steps is in order of time, and each step lasts until the next. The last lasts until End.
	Steps []Step
	End   Instant
}

// Step is the load of a link from some time on. Guaranteed is a part of Reserved.
type Step struct {
	Start                Instant
	Reserved, Guaranteed Bandwidth
}

// Profile returns the link's load from now on, in so many steps at most. Guaranteed holds its guaranteed grants.
func (l *Link) Profile(guaranteed Loads, now Instant, most int) Profile {
	// One step more than is wanted shows where the profile ends.
	changes := slices.Concat(l.load.Steps(now, most+1), guaranteed.steps(l.Name, now, most+1))
	slices.SortFunc(changes, func(a, b crest) int { return cmp.Compare(a.At, b.At) })
	profile := Profile{End: Forever}
	for _, change := range slices.CompactFunc(changes, func(a, b crest) bool { return a.At == b.At }) {
		if len(profile.Steps) == most {
			profile.End = change.At
			break
		}
		profile.Steps = append(profile.Steps, Step{change.At, l.load.At(change.At), guaranteed.Peak(l.Name, Window{change.At, change.At + 1})})
	}
	return profile
}

func (l Loads) steps(name LinkName, now Instant, most int) []crest {
	held, found := l[name]
	switch {
	case !found:
		return nil
	case held.several != nil:
		return held.several.Steps(now, most)
	}
	var single loadTimeline
	single.add(held.window, held.bandwidth)
	return single.Steps(now, most)
}
