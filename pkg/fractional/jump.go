package fractional

import "math"

// negligible is the size of exponent below which four terms of a series are exact to
// about thirteen digits. Most of a crowded row is that slow, and a series is several
// times cheaper than math.Exp.
const negligible = 1e-3

// augment repeats step 2b, f_i ← f_i·(1 + share_i/p_i), until the row is covered or a
// weight reaches 1, and returns how many steps that took. One arrival can take millions,
// but until then the factors do not change, so k steps multiply f_i by exp(k·rate_i).
func (r *row) augment() float64 {
	steps := r.stepsToCover(r.mostSteps())
	for i := range r.terms {
		t := &r.terms[i]
		if x := steps * t.rate; x < negligible {
			t.weight *= 1 + x*(1+x*(1.0/2+x*(1.0/6)))
		} else {
			t.weight *= math.Exp(x)
		}
	}
	return steps
}

// mostSteps sets the rates, and returns a number of steps that passes no point at which a
// weight reaches 1, and that is enough either to get there or to cover the row.
func (r *row) mostSteps() float64 {
	steps, sum, slope := math.Inf(1), 0.0, 0.0
	for i := range r.terms {
		t := &r.terms[i]
		if x := t.share * t.ease; x < negligible {
			t.rate = x * (1 - x*(1.0/2-x*(1.0/3-x*(1.0/4))))
		} else {
			t.rate = math.Log1p(x)
		}
		sum += t.share * t.weight
		slope += t.share * t.weight * t.rate
		// Since -ln f ≥ 1 - f, this spares most of the logarithms.
		if steps*t.rate > reach-t.weight {
			steps = min(steps, math.Log(reach/t.weight)/t.rate)
		}
	}
	// The sum is convex in the steps, so it reaches 1 no later than its tangent does.
	return max(1, math.Ceil(min(steps, (reach-sum)/slope)))
}

// stepsToCover returns the fewest steps, from 1 to most, that cover the row, or else most.
func (r *row) stepsToCover(most float64) float64 {
	var series [4]float64 // the slow terms, as a polynomial in the steps
	r.fast = r.fast[:0]
	for i := range r.terms {
		t := &r.terms[i]
		if t.rate*most >= negligible {
			r.fast = append(r.fast, *t)
			continue
		}
		part := t.share * t.weight
		series[0] += part
		series[1] += part * t.rate
		series[2] += part * t.rate * t.rate * (1.0 / 2)
		series[3] += part * t.rate * t.rate * t.rate * (1.0 / 6)
	}
	after := func(k float64) (sum, slope float64) {
		sum = series[0] + k*(series[1]+k*(series[2]+k*series[3]))
		slope = series[1] + k*(2*series[2]+k*3*series[3])
		for i := range r.fast {
			t := &r.fast[i]
			part := t.share * t.weight * math.Exp(k*t.rate)
			sum, slope = sum+part, slope+part*t.rate
		}
		return sum, slope
	}

	// Newton's method on the sum's logarithm, which is convex too, descends on the answer
	// from above without passing it.
	steps := most
	for steps > 1 {
		sum, slope := after(steps)
		next := max(1, math.Ceil(steps-math.Log(sum/reach)*sum/slope))
		if next >= steps || sum < reach*(1+1e-12) {
			break
		}
		steps = next
	}
	for steps > 1 && steps < 1e6 { // further out, one step is lost in rounding
		if sum, _ := after(steps - 1); sum < reach {
			break
		}
		steps--
	}
	return steps
}
