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
//	1234                        a write over resourceVersion 1234
//	1234:BITS:START:END:a,b     the grant that such a write would store, if it takes room
//	uid=UID@HASH                a write on the condition SameStatus, which takes no room
//	1234>UID, uid=UID@HASH>UID  the preemptor for whom such a write would evict a holder
//	claims                      every write that takes room has a word of the second form
//
// Every release reads the first form, and passes over the words that it does not know.
type Intent string

// Intents is the content of the fence.
type Intents []Intent

const claimsListed Intent = "claims"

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
	switch {
	case c != nil && c.awaited && c.by != nil:
		return Intents{version, version + ">" + Intent(c.by.UID)}
	case c == nil || !c.takes():
		return Intents{version}
	}
	g := c.grant()
	path := strings.Join(convert.Path[string](g.Path), ",")
	return Intents{version, Intent(fmt.Sprintf("%s:%d:%d:%d:%s", string(version), int64(g.Bandwidth), int64(g.Window.Start), int64(g.Window.End), path))}
}

// about returns the resourceVersion or the UID that an intent names.
func (i Intent) about() string {
	text := strings.TrimPrefix(string(i), "uid=")
	if end := strings.IndexAny(text, ":@>"); end >= 0 {
		return text[:end]
	}
	return text
}

// preemptor returns the UID after the arrow, or nothing.
func (i Intent) preemptor() types.UID {
	_, uid, _ := strings.Cut(string(i), ">")
	return types.UID(uid)
}

// claim reads an intent of the second form.
func (i Intent) claim() (grant ledger.Grant, ok bool) {
	var version, path string
	_, err := fmt.Sscan(strings.ReplaceAll(string(i), ":", " "), &version, &grant.Bandwidth, &grant.Window.Start, &grant.Window.End, &path)
	grant.Path = convert.Path[ledger.LinkName](strings.Split(path, ","))
	return grant, err == nil
}
