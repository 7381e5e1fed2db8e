package linkstatus

import (
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// A measured rate is written again only if it has changed by one part in leastChange. The total must also have
// changed by one part in leastOfLine of the line, and a reservation's rate by leastRate. So steady traffic causes no writes.
const (
	leastChange = 10
	leastOfLine = 100
	leastRate   = 10 * ledger.Kbps
)

// trafficToShow returns the traffic that a Link's status has, unless what is measured is materially different.
func trafficToShow(link *v1alpha1.Link, measured *v1alpha1.Traffic) *v1alpha1.Traffic {
	shown := link.Status.Traffic
	switch {
	case link.Spec.Shaping == nil:
		return nil
	case shown == nil || measured == nil:
		return measured
	case differ(convert.Bandwidth(shown.Total), convert.Bandwidth(measured.Total), convert.Bandwidth(link.Spec.Shaping.LineRate)/leastOfLine):
		return measured
	}
	for _, sender := range slices.Concat(shown.Senders, measured.Senders) {
		if differ(rateOf(shown, sender.UID), rateOf(measured, sender.UID), leastRate) {
			return measured
		}
	}
	return shown
}

func rateOf(traffic *v1alpha1.Traffic, uid types.UID) ledger.Bandwidth {
	rate, _ := convert.Sent(traffic, uid)
	return rate
}

func differ(a, b, least ledger.Bandwidth) bool {
	return max(a-b, b-a) > max(least, max(a, b)/leastChange)
}
