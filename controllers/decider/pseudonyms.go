package decider

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// pseudonymBytes is enough that no two namespaces share a pseudonym.
const pseudonymBytes = 12

// pseudonyms lets a victim's status record which namespace was charged for it, so that the next
// leader can add the charges up, without telling the victim's owner. A plain hash would not do,
// since the names of namespaces are easy to guess.
type pseudonyms struct {
	secret []byte
	// tenants holds those that have a quota. Nobody else is charged.
	tenants map[v1alpha1.Pseudonym]quota.Tenant
}

func (p pseudonyms) of(tenant quota.Tenant) v1alpha1.Pseudonym {
	mac := hmac.New(sha256.New, p.secret)
	mac.Write([]byte(tenant))
	return v1alpha1.Pseudonym(hex.EncodeToString(mac.Sum(nil)[:pseudonymBytes]))
}

// track takes note of whether a tenant has a quota.
func (p pseudonyms) track(tenant quota.Tenant, hasQuota bool) {
	if hasQuota {
		p.tenants[p.of(tenant)] = tenant
	} else {
		delete(p.tenants, p.of(tenant))
	}
}

// charged returns the tenant that a preemption counts against. A stored status may also name it outright.
func (p pseudonyms) charged(by *v1alpha1.Preemptor) quota.Tenant {
	if by.ChargedTo == "" {
		return quota.Tenant(by.Namespace)
	}
	return p.tenants[by.ChargedTo]
}
