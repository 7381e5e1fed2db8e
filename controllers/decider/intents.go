package decider

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"strings"

	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
)

// Intent is one word of the fence. It tells a successor of a write that may be under way:
//
//	1234                     a write over resourceVersion 1234
//	uid=UID@HASH             a write on the condition SameStatus, which takes no room
//	1234:BITS:START:END:a,b  the grant that it would store, if it takes room; then :COST, under a quota
//	WRITE>UID                the preemptor for whom a write of the first two forms would evict a holder
//	WRITE$NAMESPACE$COST     what that would count against the preemptor's quota
//
// Every release reads the first form, and passes over the words that it does not know.
type Intent string

// Intents is the content of the fence.
type Intents []Intent

// ParseIntents is the inverse of Intents.String.
func ParseIntents(text string) Intents {
	var intents Intents
	for word := range strings.FieldsSeq(text) {
		intents = append(intents, Intent(word))
	}
	return intents
}

func (all Intents) String() string {
	var text strings.Builder
	for i, intent := range all {
		if i > 0 {
			text.WriteByte(' ')
		}
		text.WriteString(string(intent))
	}
	return text.String()
}

// size returns the bytes that the intents take up in the fence.
func (all Intents) size() (bytes int) {
	for _, intent := range all {
		bytes += len(intent) + 1
	}
	return bytes
}

// intentsFor returns what must be declared before a change is written, or an entry voided.
func intentsFor(e *entry, c *change) Intents {
	version := Intent(e.stored.ResourceVersion)
	if e.condition(c) == SameStatus {
		status, _ := json.Marshal(&e.stored.Status) // it always can be
		version = Intent(fmt.Sprintf("uid=%s@%x", e.stored.UID, crc32.ChecksumIEEE(status)))
	}
	intents := Intents{version}
	switch {
	case c == nil:
		return intents
	case c.awaited && c.by != nil:
		intents = append(intents, version+">"+Intent(c.by.UID))
	case c.takes():
		g := c.grant()
		path := strings.Join(convert.Path[string](g.Path), ",")
		claim := fmt.Sprintf("%s:%d:%d:%d:%s", string(version), int64(g.Bandwidth), int64(g.Window.Start), int64(g.Window.End), path)
		if c.costLimited {
			claim += fmt.Sprintf(":%d", c.verdict.Cost)
		}
		intents = append(intents, Intent(claim))
	}
	if due := c.charge(); due.cost > 0 {
		intents = append(intents, Intent(fmt.Sprintf("%s$%s$%d", string(version), due.tenant, due.cost)))
	}
	return intents
}

// about returns the resourceVersion or the UID that an intent names.
func (i Intent) about() string {
	text := strings.TrimPrefix(string(i), "uid=")
	if end := strings.IndexAny(text, ":@>$"); end >= 0 {
		return text[:end]
	}
	return text
}

// preemptor returns the UID after the arrow, or nothing.
func (i Intent) preemptor() types.UID {
	_, uid, _ := strings.Cut(string(i), ">")
	return types.UID(uid)
}

// claim reads an intent that names a grant. The cost is zero if it names none.
func (i Intent) claim() (grant ledger.Grant, cost ledger.Cost, ok bool) {
	const required = 5
	var version, path string
	read, _ := fmt.Sscan(strings.ReplaceAll(string(i), ":", " "), &version, &grant.Bandwidth, &grant.Window.Start, &grant.Window.End, &path, &cost)
	grant.Path = convert.Path[ledger.LinkName](strings.Split(path, ","))
	return grant, cost, read >= required
}

// charge reads an intent that names one. Any other gives a cost of zero.
func (i Intent) charge() (due charge) {
	var version string
	_, _ = fmt.Sscan(strings.ReplaceAll(string(i), "$", " "), &version, &due.tenant, &due.cost)
	return due
}
