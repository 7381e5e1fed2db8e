package fence

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"strings"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/ledger/quota"
)

// Intent is one word of the fence. It tells a successor of a write that may be under way:
//
//	1234                     a write over resourceVersion 1234
//	uid=UID@HASH             a write over a status, which takes no capacity
//	1234:BITS:START:END:a,b  the grant that it would store, if it takes capacity; then :COST, under a quota
//	WRITE>UID                the preemptor for whom a write of the first two forms would evict a holder
//	WRITE$NAMESPACE$COST     what that would count against the preemptor's quota
//
// Every release reads the first form, and skips the words that it does not know.
type Intent string

// Charge is what a preemption counts against the quota of its preemptor's namespace.
type Charge struct {
	Tenant quota.Tenant
	Cost   ledger.Cost
}

// OverVersion returns the intent of a write that is conditional on a reservation's resourceVersion.
func OverVersion(r *v1alpha1.PathReservation) Intent { return Intent(r.ResourceVersion) }

// OverStatus returns the intent of a write that is conditional on a reservation's status.
func OverStatus(r *v1alpha1.PathReservation) Intent {
	status, _ := json.Marshal(&r.Status) // this type cannot fail to marshal
	return Intent(fmt.Sprintf("uid=%s@%x", r.UID, crc32.ChecksumIEEE(status)))
}

// WithGrant returns the word that says what a write would store. A cost of zero is left out.
func (i Intent) WithGrant(g ledger.Grant, cost ledger.Cost) Intent {
	path := strings.Join(convert.Path[string](g.Path), ",")
	text := fmt.Sprintf("%s:%d:%d:%d:%s", string(i), int64(g.Bandwidth), int64(g.Window.Start), int64(g.Window.End), path)
	if cost > 0 {
		text += fmt.Sprintf(":%d", cost)
	}
	return Intent(text)
}

// WithPreemptor returns the word that says for whom a write evicts a holder.
func (i Intent) WithPreemptor(uid types.UID) Intent { return i + ">" + Intent(uid) }

// WithCharge returns the word that says what a write counts against a quota.
func (i Intent) WithCharge(c Charge) Intent {
	return Intent(fmt.Sprintf("%s$%s$%d", string(i), c.Tenant, c.Cost))
}

// Target returns the resourceVersion or the UID that an intent names.
func (i Intent) Target() string {
	text := strings.TrimPrefix(string(i), "uid=")
	if end := strings.IndexAny(text, ":@>$"); end >= 0 {
		return text[:end]
	}
	return text
}

// Grant is the inverse of WithGrant. It returns false for any other word.
func (i Intent) Grant() (grant ledger.Grant, cost ledger.Cost, ok bool) {
	const required = 5
	var version, path string
	read, _ := fmt.Sscan(strings.ReplaceAll(string(i), ":", " "), &version, &grant.Bandwidth, &grant.Window.Start, &grant.Window.End, &path, &cost)
	grant.Path = convert.Path[ledger.LinkName](strings.Split(path, ","))
	return grant, cost, read >= required
}

// Preemptor is the inverse of WithPreemptor. It is empty for any other word.
func (i Intent) Preemptor() types.UID {
	_, uid, _ := strings.Cut(string(i), ">")
	return types.UID(uid)
}

// Charge is the inverse of WithCharge. Its cost is zero for any other word.
func (i Intent) Charge() (c Charge) {
	var version string
	_, _ = fmt.Sscan(strings.ReplaceAll(string(i), "$", " "), &version, &c.Tenant, &c.Cost)
	return c
}

// Intents is the content of the fence, or one write's part of it.
type Intents []Intent

// Parse is the inverse of Intents.String.
func Parse(text string) Intents { return convert.Path[Intent](strings.Fields(text)) }

func (all Intents) String() string { return strings.Join(convert.Path[string](all), " ") }

// size returns the bytes that the intents take up in the fence.
func (all Intents) size() (bytes int) {
	for _, intent := range all {
		bytes += len(intent) + 1
	}
	return bytes
}
