package market

// These were fitted on generated traffic, over a range of networks, loads and costs. The result is
// flat in each of them, and none affects a promise or the proven bound.
const (
	// few is the number of samples at which an estimate is half believed.
	few = 16
	// A link is priced from the time that busyShare of it is granted.
	busyShare = 0.6

	// A link remembers turnovers arrivals for each holder. Its latest rate is that of recentTurnovers.
	turnovers       = 4.0
	recentTurnovers = 0.25
	// A forecast reaches horizonLengths typical lengths ahead, and at most horizonSpans times as far
	// as the link's memory reaches back.
	horizonLengths = 16
	horizonSpans   = 3.0
	// doubt is the variance of the load to come, over its square, that comes of not knowing its rate.
	doubt = 0.07

	// A holder's worth, times lossGain, is spread over the overflows that it would meet and lossSpread more.
	lossGain   = 1.8
	lossSpread = 4.0
	// soonOverflows is about how many overflows fall on the present holders.
	soonOverflows = 6.0
	// The cost of the later ones is the mean of about lossSamples.
	lossSamples = 2 * few
	// bulkGain is the most by which a demand's size raises or lowers its rent for each bit/s.
	bulkGain = 0.5

	// Not all the demand for a later time is booked yet. So a link goes from free to congested over a
	// band of its capacity, and the rent of what is booked is raised by bookedGain.
	bandLow    = 0.75
	bandHigh   = 1.05
	bookedGain = 1.5
)
