package kernel

import (
	"cmp"
	"errors"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	// mostEntries takes no memory until it is used.
	mostEntries = 1 << 22
	// mostFlows takes 6 MiB. A flow that is forgotten is learned again from its next packet.
	mostFlows   = 1 << 16
	mostDetours = 1 << 10
)

// programCount names some bytes that the egress program counts.
type programCount uint8

const (
	// reservedIntoTunnels has entered a tunnel that may lose its priority.
	reservedIntoTunnels programCount = iota
	// nodeToInPeers is what the node itself sends to the peers of a link with the direction In, but for TCP.
	nodeToInPeers
	// wrappedToInPeers is the part of that which has a reserved pod's packet inside.
	wrappedToInPeers
	programCounts
)

// programMaps is what the tcx programs share with the agent, and with each other.
type programMaps struct {
	entries, counts *ebpf.Map
	// flows and detours are nil unless a link has the direction In. The kernel takes an interface out of
	// detours when it is deleted, so that no packet is sent to one that has gone.
	flows, detours *ebpf.Map
	have           entries
}

func (m *programMaps) create(flows bool) error {
	var err error
	create := func(spec ebpf.MapSpec) *ebpf.Map {
		spec.Name = programName
		created, createErr := ebpf.NewMap(&spec)
		err = cmp.Or(err, createErr)
		return created
	}
	m.have = entries{}
	m.entries = create(ebpf.MapSpec{
		Type: ebpf.LPMTrie, Flags: unix.BPF_F_NO_PREALLOC, MaxEntries: mostEntries, KeySize: uint32(keyBytes), ValueSize: uint32(unsafe.Sizeof(entry{})),
	})
	m.counts = create(ebpf.MapSpec{Type: ebpf.Array, MaxEntries: 1, KeySize: 4, ValueSize: 8 * uint32(programCounts)})
	if flows {
		m.flows = create(ebpf.MapSpec{Type: ebpf.LRUHash, MaxEntries: mostFlows, KeySize: flowKeyBytes, ValueSize: 4})
		m.detours = create(ebpf.MapSpec{Type: ebpf.DevMapHash, MaxEntries: mostDetours, KeySize: 4, ValueSize: 4})
	}
	return err
}

func (m *programMaps) close() error {
	return errors.Join(m.entries.Close(), m.counts.Close(), m.flows.Close(), m.detours.Close())
}

// fill adds entries before it deletes any, so that no packet falls between two.
func (m *programMaps) fill(wanted entries) error {
	for key, value := range wanted {
		if had, ok := m.have[key]; !ok || had != value {
			if err := m.entries.Put(&key, &value); err != nil {
				return err
			}
			m.have[key] = value
		}
	}
	for key := range m.have {
		if _, ok := wanted[key]; !ok {
			if err := m.entries.Delete(&key); err != nil {
				return err
			}
			delete(m.have, key)
		}
	}
	return nil
}

func (m *programMaps) counted() (bytes [programCounts]uint64) {
	if m.counts != nil {
		_ = m.counts.Lookup(uint32(0), &bytes) // an array has every key
	}
	return bytes
}

// misrouted adds up the counts of some entries.
func (m *programMaps) misrouted(keys []entryKey) (bytes uint64) {
	for _, key := range keys {
		var value entry
		if _, ok := m.have[key]; ok && m.entries.Lookup(&key, &value) == nil {
			bytes += value.MisroutedBytes
		}
	}
	return bytes
}
