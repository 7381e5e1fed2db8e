package kernel

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/internal/agent/plan"
)

const (
	// elementsAtOnce keeps a message within the 64 KiB that one attribute may have.
	elementsAtOnce = 512
	// socketBytes must hold a whole transaction. It is a limit, and takes no memory.
	socketBytes = 64 << 20
)

var ourTable = &nftables.Table{Family: nftables.TableFamilyINet, Name: "wayleave"}

// table is the nftables table. Each change to it is one transaction.
type table struct {
	conn *nftables.Conn
	// applied is nil unless the table is known to hold it.
	applied *ruleset
}

// doubt forgets what was applied, unless the table still holds it.
func (t *table) doubt() {
	if !t.applied.inForce(t.conn) {
		t.applied = nil
	}
}

// inForce reports whether the table has as many rules as a ruleset, which may be nil, and the same
// addresses. A reload of the node's firewall may have flushed it.
func (r *ruleset) inForce(conn *nftables.Conn) bool {
	if r == nil {
		return false
	}
	if len(r.chains) == 0 {
		_, err := conn.ListTableOfFamily(ourTable.Name, ourTable.Family)
		return errors.Is(err, unix.ENOENT)
	}
	for _, c := range r.chains {
		if rules, err := conn.GetRules(ourTable, c.Chain); err != nil || len(rules) != len(c.rules) {
			return false
		}
	}
	for _, m := range r.maps {
		elements, err := conn.GetSetElements(m.set())
		if err != nil || len(elements) != len(m.classes) || slices.ContainsFunc(elements, func(e nftables.SetElement) bool {
			address, _ := netip.AddrFromSlice(e.Key)
			return !bytes.Equal(e.Val, word(handle(m.classes[address])))
		}) {
			return false
		}
	}
	return true
}

func (t *table) apply(interfaces []plan.Interface) (err error) {
	defer func() {
		if err != nil && t.conn != nil { // replies may be left in the socket
			_ = t.conn.CloseLasting()
			t.conn, t.applied = nil, nil
		}
		if err != nil {
			err = fmt.Errorf("setting the nftables table %s: %w", ourTable.Name, err)
		}
	}()
	if t.conn == nil {
		// Closing a socket after a change waits for the kernel, which takes longer than the change.
		if t.conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
			return errors.Join(c.SetWriteBuffer(socketBytes), c.SetReadBuffer(socketBytes))
		})); err != nil {
			return err
		}
	}

	wanted := newRuleset(interfaces)
	if t.applied != nil && reflect.DeepEqual(t.applied.chains, wanted.chains) {
		for i, m := range wanted.maps {
			err = errors.Join(err, t.update(m, t.applied.maps[i].classes))
		}
	} else {
		err = t.replace(wanted)
	}
	if t.applied = wanted; err != nil {
		return err
	}
	return t.conn.Flush()
}

func (t *table) replace(wanted *ruleset) error {
	t.conn.DelTable(t.conn.AddTable(ourTable)) // it may not exist
	if len(wanted.chains) == 0 {
		return nil
	}
	t.conn.AddTable(ourTable)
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

func (t *table) update(m podMap, had map[netip.Addr]plan.ClassID) (err error) {
	var gone, added []nftables.SetElement
	for address, id := range had {
		if m.classes[address] != id {
			gone = append(gone, nftables.SetElement{Key: address.AsSlice()})
		}
	}
	for address, id := range m.classes {
		if had[address] != id {
			added = append(added, nftables.SetElement{Key: address.AsSlice(), Val: word(handle(id))})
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
