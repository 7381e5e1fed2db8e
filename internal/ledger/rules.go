package ledger

import (
	"fmt"
	"slices"
)

// Reason says in one word why a reservation stands where it does. The values are those of
// the API's status.reason.
type Reason string

// The reasons that the ledger alone can give.
const (
	LinkNotFound         Reason = "LinkNotFound"
	NoRoute              Reason = "NoRoute"
	InvalidPath          Reason = "InvalidPath"
	WindowPassed         Reason = "WindowPassed"
	InsufficientCapacity Reason = "InsufficientCapacity"
	CostAboveCap         Reason = "CostAboveCap"
	QuotaExceeded        Reason = "QuotaExceeded"
	LinkOutage           Reason = "LinkOutage"
)

// Obstacle is why an ask cannot be granted, whoever else might give way.
type Obstacle struct {
	Reason  Reason
	Message string
	// Bottleneck is set if the reason is InsufficientCapacity.
	Bottleneck *Shortfall
}

// Temporary reports whether the ask should wait for links that may yet be created.
func (o *Obstacle) Temporary() bool { return o.Reason == LinkNotFound || o.Reason == NoRoute }

func obstacle(reason Reason, format string, args ...any) *Obstacle {
	return &Obstacle{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// CostCap is the most that reservations may cost.
type CostCap struct {
	// Limit is zero if there is no cap.
	Limit Cost
	// Source says who set the limit.
	Source string
}

// Check returns an obstacle if cost is above the cap.
func (c CostCap) Check(cost Cost) *Obstacle {
	if c.Limit == 0 || cost <= c.Limit {
		return nil
	}
	return obstacle(CostAboveCap, "cost %d is above the limit of %d set by %s", cost, c.Limit, c.Source)
}

// CheckShrink returns an obstacle if a link's grants, from now on, need more than capacity.
func (l *Ledger) CheckShrink(name LinkName, capacity Bandwidth, now Instant) *Obstacle {
	link := l.links[name]
	if link == nil {
		return nil
	}
	if peak := link.Peak(Window{now, Forever}); peak > capacity {
		return obstacle(InsufficientCapacity, "link %s has %s granted at its peak, to %d reservation(s) in all", name, peak, link.holders)
	}
	return nil
}

// CheckCapacity returns an obstacle if bandwidth is above the capacity of a link of path.
func (l *Ledger) CheckCapacity(path []LinkName, bandwidth Bandwidth, at Instant) *Obstacle {
	for _, name := range path {
		if link := l.links[name]; link != nil && link.exists && bandwidth > link.Capacity {
			o := obstacle(InsufficientCapacity, "bandwidth %s can never fit: link %s has a capacity of %s",
				bandwidth, name, link.Capacity)
			o.Bottleneck = &Shortfall{Link: name, At: at, Amount: bandwidth - link.Capacity}
			return o
		}
	}
	return nil
}

// CheckPicked returns an obstacle if a selector does not pick a link of path.
func (l *Ledger) CheckPicked(path []LinkName, selector Selector) *Obstacle {
	if name := l.Excluded(path, selector); name != "" {
		return obstacle(InvalidPath, "linkSelector no longer picks link %s", name)
	}
	return nil
}

// CheckPath returns an obstacle if the links do not join up, or one is missing. A plain
// pipe may stand anywhere, and says nothing about where its neighbours must end.
func (l *Ledger) CheckPath(path []LinkName) *Obstacle {
	var missing *Obstacle
	var previous *Link
	visited := make([]*site, 0, 16)
	for _, name := range path {
		link := l.links[name]
		if (link == nil || !link.exists) && missing == nil {
			missing = obstacle(LinkNotFound, "link %s does not exist", name)
		}
		if link == nil || link.tail == nil {
			previous = nil
			continue
		}
		if previous != nil && previous.head != link.tail {
			return obstacle(InvalidPath, "the path does not join up: link %s ends at %s, but link %s starts at %s",
				previous.Name, previous.To, name, link.From)
		}
		// Links may meet at one site across a pipe, as they do around a gateway.
		if len(visited) > 0 && visited[len(visited)-1] == link.tail {
			visited = visited[:len(visited)-1]
		}
		for _, end := range [2]*site{link.tail, link.head} {
			if slices.Contains(visited, end) {
				return obstacle(InvalidPath, "the path loops: link %s comes back to site %s", name, end.name)
			}
			visited = append(visited, end)
		}
		previous = link
	}
	return missing
}

// NoFreeCapacity is the obstacle of an ask that is short of free capacity and may not displace others.
func (l *Ledger) NoFreeCapacity(short Shortfall, bandwidth Bandwidth) *Obstacle {
	o := obstacle(InsufficientCapacity, "%s, and preemptionPolicy is Never", l.Describe(short, bandwidth))
	o.Bottleneck = &short
	return o
}

// Describe says for a person what a link lacks in order to grant bandwidth.
func (l *Ledger) Describe(short Shortfall, bandwidth Bandwidth) string {
	// Thousands of victims may each need this, and fmt would take most of their time.
	text := append(append(make([]byte, 0, 256), "link "...), short.Link...)
	text = l.links[short.Link].Capacity.appendTo(append(text, " ("...))
	text = short.Amount.appendTo(append(text, ") is "...))
	text = bandwidth.appendTo(append(text, " short of the "...))
	return string(short.At.appendTo(append(text, " needed at "...)))
}
