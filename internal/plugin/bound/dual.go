package bound

import "math"

// dual searches for prices by the proximal point method. Each demand is rejected by a
// fraction that rises smoothly with its rent, and each price in turn is set so that its
// constraint is just met. Without the smoothing, that would stall at the first tie.
type dual struct {
	constraints []constraint
	demands     []demandState
}

type demandState struct {
	cost, rent float64
	// The rejected fraction is centre when rent equals cost, and rises at slope.
	centre, slope float64
}

func (s *demandState) fraction(extraRent float64) float64 {
	return s.centre + (s.rent+extraRent-s.cost)*s.slope
}

// adjust solves for one price by Newton's method, within a bracket that it halves when
// Newton's step would leave it.
func (d *dual) adjust(c *constraint) {
	low, high, change := -c.price, math.Inf(1), 0.0
	for range 40 {
		covered, slope, toNext := 0.0, 0.0, math.Inf(1)
		for _, t := range c.terms {
			s := &d.demands[t.demand]
			switch fraction := s.fraction(change * t.coefficient); {
			case fraction >= 1:
				covered += t.coefficient
			case fraction > 0:
				covered += t.coefficient * fraction
				slope += t.coefficient * t.coefficient * s.slope
			case slope == 0:
				toNext = min(toNext, (0.5-fraction)/(t.coefficient*s.slope))
			}
		}
		if math.Abs(covered-1) < 1e-4 || covered > 1 && change == -c.price {
			break
		}
		if covered < 1 {
			low = change
		} else {
			high = change
		}
		next := max(-c.price, change+(1-covered)/slope)
		if slope == 0 && covered < 1 {
			next = change + toNext
		}
		if next >= high || next <= low && low > -c.price || next == change {
			next = (low + high) / 2
		}
		if math.IsInf(next, 0) {
			break
		}
		change = next
	}
	if change != 0 {
		c.price += change
		for _, t := range c.terms {
			d.demands[t.demand].rent += change * t.coefficient
		}
	}
}

func (d *dual) recentre() {
	for i := range d.demands {
		s := &d.demands[i]
		s.centre = min(1, max(0, s.fraction(0)))
	}
}

// value returns the bound that the present prices prove. It recomputes the rents, and
// subtracts a margin that is larger than any rounding error.
func (d *dual) value() float64 {
	for i := range d.demands {
		d.demands[i].rent = 0
	}
	prices, refunds := 0.0, 0.0
	for _, c := range d.constraints {
		if c.price > 0 {
			prices += c.price
			for _, t := range c.terms {
				d.demands[t.demand].rent += c.price * t.coefficient
			}
		}
	}
	for _, s := range d.demands {
		refunds += max(0, s.rent-s.cost)
	}
	return prices - refunds - 1e-9*(prices+refunds)
}
