package convert

import (
	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger"
)

// Timeline returns the stored form of a profile, which is nil for a link that nobody holds.
func Timeline(profile ledger.Profile) *v1alpha1.Timeline {
	if len(profile.Steps) == 0 || len(profile.Steps) == 1 && profile.Steps[0].Reserved == 0 && profile.End == ledger.Forever {
		return nil
	}
	timeline := &v1alpha1.Timeline{EndTime: Time(profile.End)}
	for i, step := range profile.Steps {
		stored := v1alpha1.TimelineStep{Reserved: Quantity(step.Reserved), Guaranteed: Quantity(step.Guaranteed)}
		if i > 0 { // or the status would change with the time
			stored.StartTime = Time(step.Start)
		}
		timeline.Steps = append(timeline.Steps, stored)
	}
	return timeline
}

// Profile returns what a Link's status shows of its load. That is nothing if it has holders and no timeline.
func Profile(status *v1alpha1.LinkStatus) ledger.Profile {
	if status.Timeline == nil {
		if status.PeakReserved != nil && !status.PeakReserved.IsZero() {
			return ledger.Profile{}
		}
		return ledger.Profile{End: ledger.Forever}
	}
	profile := ledger.Profile{End: window(nil, status.Timeline.EndTime).End}
	for _, step := range status.Timeline.Steps {
		profile.Steps = append(profile.Steps, ledger.Step{Start: window(step.StartTime, nil).Start, Reserved: Bandwidth(step.Reserved), Guaranteed: Bandwidth(step.Guaranteed)})
	}
	return profile
}
