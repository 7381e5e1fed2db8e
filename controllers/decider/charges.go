package decider

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"slices"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/controllers/decider/transaction"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// pseudonymBytes is enough that no two namespaces share a pseudonym.
const pseudonymBytes = 12

// charges tells the engine what each preemption counts against its preemptor's quota. A victim is charged for
// while its preemption is planned, in doubt or stored, so commit need not check this limit again.
type charges struct {
	engine *engine.Engine
	record *commit.Record
	// pending holds the charges for each victim whose preemption is planned or in doubt.
	pending map[*transaction.Reservation][]fence.Charge

	// A victim's status records the charged namespace by a pseudonym, so that the next leader can add the
	// charges up and the victim's owner learns nothing. A plain hash would not do: names are easy to guess.
	secret []byte
	// tenants holds those that have a quota. Nobody else is charged.
	tenants map[v1alpha1.Pseudonym]quota.Tenant
}

func newCharges(e *engine.Engine, record *commit.Record, secret []byte) charges {
	return charges{
		engine: e, record: record, pending: map[*transaction.Reservation][]fence.Charge{},
		secret: secret, tenants: map[v1alpha1.Pseudonym]quota.Tenant{},
	}
}

func (c *charges) pseudonym(tenant quota.Tenant) v1alpha1.Pseudonym {
	mac := hmac.New(sha256.New, c.secret)
	mac.Write([]byte(tenant))
	return v1alpha1.Pseudonym(hex.EncodeToString(mac.Sum(nil)[:pseudonymBytes]))
}

// track takes note of whether a tenant has a quota.
func (c *charges) track(tenant quota.Tenant, hasQuota bool) {
	if hasQuota {
		c.tenants[c.pseudonym(tenant)] = tenant
	} else {
		delete(c.tenants, c.pseudonym(tenant))
	}
}

// preemptor returns what a victim's owner may know of the subject that preempts it.
func (c *charges) preemptor(subject, victim *transaction.Change) *v1alpha1.Preemptor {
	r := subject.Of.Stored
	by := &v1alpha1.Preemptor{UID: r.UID, Generation: subject.Generation, Cost: int64(subject.Verdict.Cost)}
	if victim.Of.Tenant() == subject.Of.Tenant() {
		by.Namespace, by.Name = r.Namespace, r.Name
	}
	if victim.Verdict.Charged > 0 {
		by.ChargedCost, by.ChargedTo = int64(victim.Verdict.Charged), c.pseudonym(subject.Of.Tenant())
	}
	return by
}

// stored charges for a reservation's stored preemption, if it has one.
func (c *charges) stored(r *v1alpha1.PathReservation) {
	by := r.Status.PreemptedBy
	at, preempted := convert.PreemptedAt(r)
	if !preempted || by.ChargedCost <= 0 {
		return
	}
	tenant := quota.Tenant(by.Namespace) // a status that an earlier release stored has no pseudonym
	if by.ChargedTo != "" {
		tenant = c.tenants[by.ChargedTo]
	}
	c.engine.Charge(tenant, engine.ID(r.UID), ledger.Cost(by.ChargedCost), at)
}

// update brings a victim's charges into line with its changes and with its writes that may yet land.
func (c *charges) update(victim *transaction.Reservation) {
	before, now := c.pending[victim], victim.Charges()
	for _, change := range victim.Changes() {
		if change.Charge.Cost > 0 {
			now = append(now, change.Charge)
		}
	}
	if len(before)+len(now) == 0 {
		return
	}
	for _, changed := range slices.Concat(before, now) {
		var cost ledger.Cost
		for _, charge := range now {
			if charge.Tenant == changed.Tenant {
				cost = max(cost, charge.Cost)
			}
		}
		c.engine.Charge(changed.Tenant, engine.ID(victim.Stored.UID), cost, ledger.Forever)
		c.record.TenantChanged(changed.Tenant)
	}
	c.stored(victim.Stored)
	if c.pending[victim] = now; len(now) == 0 {
		delete(c.pending, victim)
	}
}
