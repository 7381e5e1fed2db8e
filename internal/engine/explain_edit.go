package engine

import (
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

func resized(b *booking, grant *ledger.Grant, rerouted bool) Verdict {
	v := admitted(b, grant, Resized)
	if rerouted {
		v.Message += ", since its last route had no free capacity for the growth"
	}
	return v
}

// keep leaves the holder of a refused edit with what it is to keep. The message ends with "because ".
func (e *Engine) keep(v revision, couldNot string) Verdict {
	reason := GrowthRefused
	if v.shifts {
		reason, couldNot = RescheduleRefused, "have the time that it asks for"
	}
	verdict := admitted(v.holder, e.rebook(v.holder, v.kept), reason)
	verdict.Message += "; it could not " + couldNot + ", because "
	return verdict
}

func (e *Engine) editRefused(v revision, why string, short *ledger.Shortfall) Decision {
	verdict := e.keep(v, "grow")
	verdict.Message, verdict.Bottleneck = verdict.Message+why, short
	return Decision{Verdict: verdict}
}

func (e *Engine) editOverQuota(v revision, excess *quota.Excess) Decision {
	verdict := e.keep(v, "have more")
	verdict.Message, verdict.Exceeded = verdict.Message+excess.Message, excess.Limit
	return Decision{Verdict: verdict}
}

// editObstructed refuses an edit that the holder's own links cannot take, whoever gave way.
func (e *Engine) editObstructed(v revision, own *challenge, o *ledger.Obstacle) Decision {
	var short *ledger.Shortfall
	if len(own.shortfalls) > 0 {
		short = new(ledger.Worst(own.shortfalls))
	}
	return e.editRefused(v, o.Message+e.noOtherPlacement(v.holder), short)
}

// editLost refuses an edit, for a request, that the policy has ruled against.
func (e *Engine) editLost(v revision, r Request, ch *challenge, lost ruling) Decision {
	refusal := e.refused(ch, lost)
	if refusal.Exceeded != "" {
		return e.editOverQuota(v, &quota.Excess{Limit: refusal.Exceeded, Message: refusal.Message})
	}
	if r.Guaranteed = v.holder.guaranteed; v.roams || v.holder.reroutable() {
		if excess := e.ruledOut(v.holder, r, &refusal); excess != nil {
			return e.editOverQuota(v, &quota.Excess{Limit: excess.Limit, Message: refusal.Message + "; " + excess.Message})
		}
	}
	return e.editRefused(v, refusal.Message+e.noOtherPlacement(v.holder), refusal.Bottleneck)
}
