package fence

import "time"

const (
	// Once writes are seen to get through, a takeover waits for as long as it voids another within
	// idleLimit. In all it waits for idleLimit and timePerWrite for each write.
	idleLimit    = 2 * time.Second
	timePerWrite = 20 * time.Millisecond
	// healthyFor is how long a stored write shows that the API server is up.
	healthyFor = time.Second
	// probeWait is how long a probe gets before an outage is assumed.
	probeWait = 500 * time.Millisecond
)

// Takeover says how long a new leader waits for its predecessor's writes to be voided. It waits out an
// outage of the API server, but not a reservation that cannot be written while others can.
type Takeover struct {
	writeTimeout time.Duration
	left         int
	// deadline is put off while the voiding makes progress, but not past limit, which is set by the first stored write.
	deadline, limit time.Time
	// lastStored is zero while an outage is assumed.
	lastStored time.Time
	probing    bool
}

// NewTakeover starts the wait for some writes to be voided.
func NewTakeover(now time.Time, writes int, writeTimeout time.Duration) *Takeover {
	return &Takeover{writeTimeout: writeTimeout, left: writes, deadline: now.Add(writeTimeout)}
}

// Deadline returns when Over should next be asked.
func (t *Takeover) Deadline() time.Time { return t.deadline }

// Stored takes note that some write has been stored. It reports whether that ends an assumed outage, so
// that the voiding writes should be retried at once.
func (t *Takeover) Stored(now time.Time) (retry bool) {
	if retry, t.lastStored = t.lastStored.IsZero(), now; retry {
		t.deadline = now.Add(idleLimit)
	}
	if t.limit.IsZero() {
		t.limit = t.deadline.Add(time.Duration(t.left) * timePerWrite)
	}
	return retry
}

// Over reports whether to stop waiting, with some writes left to void. Probe has another reservation
// written, to tell whether there is an outage, and returns false if there is none to write.
func (t *Takeover) Over(now time.Time, left int, probe func() bool) bool {
	progress, up := left < t.left, !t.lastStored.IsZero()
	switch t.left = left; {
	case left == 0:
		return true
	case up && progress:
		if t.probing, t.deadline = false, now.Add(idleLimit); t.limit.Before(t.deadline) {
			t.deadline = t.limit
		}
	case now.Before(t.deadline):
	case up && (now.Sub(t.lastStored) < healthyFor || !now.Before(t.limit)):
	case !probe():
	case up && !t.probing:
		t.probing, t.deadline = true, now.Add(probeWait)
	default:
		t.lastStored, t.probing, t.deadline = time.Time{}, false, now.Add(t.writeTimeout)
	}
	return !now.Before(t.deadline)
}
