package kernel

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// elementsAtOnce keeps a message within the 64 KiB that one attribute may have.
const elementsAtOnce = 512

var ourTable = &nftables.Table{Family: nftables.TableFamilyINet, Name: "wayleave"}

// table is the nftables table. Each change to it is one transaction.
type table struct {
	conn lastingConn
	// applied is nil unless the table is known to hold it.
	applied *ruleset
}

// invalidate forgets what was applied, unless the table still holds it.
func (t *table) invalidate() {
	if t.applied != nil && (t.conn.begin() != nil || !t.applied.inspect(t.conn.Conn).tableInForce) {
		t.applied = nil
	}
}

// inspect finds whether the table has as many rules as a ruleset, which may be nil, and the same
// maps. A reload of the node's firewall may have flushed it.
func (r *ruleset) inspect(conn *nftables.Conn) Finding {
	if r == nil {
		return Finding{}
	}
	if len(r.chains) == 0 {
		_, err := conn.ListTableOfFamily(ourTable.Name, ourTable.Family)
		return Finding{tableInForce: errors.Is(err, unix.ENOENT)}
	}
	counts := map[counter]uint64{}
	for _, c := range r.chains {
		rules, err := conn.GetRules(ourTable, c.Chain)
		if err != nil || len(rules) != len(c.rules) {
			return Finding{}
		}
		for position, as := range c.counters {
			for _, part := range rules[position].Exprs {
				if count, ok := part.(*expr.Counter); ok {
					counts[as] += count.Bytes
				}
			}
		}
	}
	for _, m := range r.maps {
		elements, err := conn.GetSetElements(m.set())
		if err != nil || len(elements) != len(m.priorities) || slices.ContainsFunc(elements, func(e nftables.SetElement) bool {
			return !bytes.Equal(e.Val, word(m.priorities[key(e.Key)]))
		}) {
			return Finding{}
		}
	}
	return Finding{true, counts}
}

func (t *table) apply(wanted *ruleset) error {
	known := t.applied != nil
	err := t.write(wanted)
	if err != nil && known { // the table may have been flushed since it was read, so write all of it
		err = t.write(wanted)
	}
	if err == nil || errors.Is(err, errNoNFTables) && len(wanted.chains) == 0 {
		return nil
	}
	return fmt.Errorf("setting the nftables table %s: %w", ourTable.Name, explain(err))
}

// remove deletes the table if it can. Either way, the next apply starts from nothing.
func (t *table) remove() {
	_ = t.apply(new(ruleset)) // the caller has an earlier error to report
	t.forget()
}

func (t *table) forget() {
	t.conn.reset()
	t.applied = nil
}

func (t *table) write(wanted *ruleset) (err error) {
	defer func() {
		if t.applied = wanted; err != nil {
			t.forget()
		}
	}()
	if err := t.conn.begin(); errors.Is(err, unix.EPROTONOSUPPORT) {
		return errNoNFTables
	} else if err != nil {
		return err
	}
	var had expiry
	if t.applied != nil && reflect.DeepEqual(t.applied.chains, wanted.chains) && (t.applied.expiry == 0) == (wanted.expiry == 0) {
		had = t.applied.expiry
		for i, m := range wanted.maps {
			err = errors.Join(err, t.update(m, t.applied.maps[i].priorities))
		}
	} else {
		err = t.replace(wanted)
	}
	if wanted.expiry != had {
		err = errors.Join(err, t.renewExpiry())
	}
	if err != nil {
		return err
	}
	return t.conn.Flush()
}

// exists asks with a single request. Unlike a transaction, that gets all the replies that the
// library waits for, even from a kernel with no nftables.
func (t *table) exists() (bool, error) {
	_, err := t.conn.ListTableOfFamily(ourTable.Name, ourTable.Family)
	switch {
	case errors.Is(err, unix.EINVAL): // nfnetlink's answer for a subsystem that it lacks
		return false, errNoNFTables
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.EAFNOSUPPORT):
		return false, nil
	}
	return err == nil, err
}

func (t *table) replace(wanted *ruleset) error {
	if exists, err := t.exists(); err != nil {
		return err
	} else if exists {
		t.conn.DelTable(t.conn.AddTable(ourTable)) // it may be gone by now
	}
	if len(wanted.chains) == 0 {
		return nil
	}
	t.conn.AddTable(ourTable)
	if wanted.expiry != 0 {
		if err := t.conn.AddSet(expirySet(), nil); err != nil {
			return err
		}
	}
	for _, m := range wanted.maps {
		if err := errors.Join(t.conn.AddSet(m.set(), nil), t.update(m, nil)); err != nil {
			return err
		}
	}
	for _, c := range wanted.chains {
		t.conn.AddChain(c.Chain)
	}
	for _, c := range wanted.chains {
		for _, rule := range c.rules {
			t.conn.AddRule(&nftables.Rule{Table: ourTable, Chain: c.Chain, Exprs: rule})
		}
	}
	return nil
}

func (t *table) update(m priorityMap, had map[key]uint32) (err error) {
	var gone, added []nftables.SetElement
	for k, priority := range had {
		if m.priorities[k] != priority {
			gone = append(gone, nftables.SetElement{Key: []byte(k)})
		}
	}
	for k, priority := range m.priorities {
		if had[k] != priority {
			added = append(added, nftables.SetElement{Key: []byte(k), Val: word(priority)})
		}
	}
	for elements := range slices.Chunk(gone, elementsAtOnce) {
		err = errors.Join(err, t.conn.SetDeleteElements(m.set(), elements))
	}
	for elements := range slices.Chunk(added, elementsAtOnce) {
		err = errors.Join(err, t.conn.SetAddElements(m.set(), elements))
	}
	return err
}
