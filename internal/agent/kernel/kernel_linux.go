package kernel

import (
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
)

// Kernel remembers what it has put in force, so that a small change takes few requests. Its zero
// value is ready for use, by one goroutine at a time.
type Kernel struct {
	// trees is nil when the kernel has to be read again.
	trees map[v1alpha1.InterfaceName]*tree
	table table
	// tunnels is read with the trees, and routes holds the interfaces of the routes that have been looked up since.
	tunnels []v1alpha1.InterfaceName
	routes  map[netip.Addr][]string
}

// Finding is what an inspection has found. The zero value has found nothing out.
type Finding struct{ tableInForce bool }

// Inspection returns the slow part of reading the kernel back. Any goroutine may run that, while
// plans are applied.
func (k *Kernel) Inspection() func() Finding {
	applied := k.table.applied
	return func() Finding { return Finding{applied.inForce(briefConn())} }
}

// Doubt has the next Apply read the kernel, and repair whatever has changed behind its back.
func (k *Kernel) Doubt(found Finding) {
	if k.trees, k.routes = nil, nil; !found.tableInForce {
		k.table.doubt() // the inspection may only have met a change of ours
	}
}

// Apply puts a plan in force as far as it can. It returns the problems of single interfaces, and
// an error for any other. Whatever failed is tried again after Doubt. If the kernel refuses the
// rules, no interface stays shaped: a qdisc without them would put all traffic in one limited queue.
func (k *Kernel) Apply(p plan.Plan) (map[v1alpha1.InterfaceName]*plan.Problem, error) {
	var names []v1alpha1.InterfaceName
	for _, i := range p.Interfaces {
		names = append(names, i.Name)
	}
	var err error
	if k.trees == nil || !slices.Equal(names, slices.Sorted(maps.Keys(k.trees))) {
		if len(names) > 0 {
			if k.tunnels, err = findTunnels(); err != nil {
				return nil, err
			}
		}
		if k.trees, err = survey(names); k.trees == nil {
			return nil, err
		}
	}

	trees, tableErr := k.trees, k.classify(p)
	if tableErr != nil {
		_, err = survey(nil) // removes every tree
		k.trees = nil
		k.table.remove()
	}
	problems := map[v1alpha1.InterfaceName]*plan.Problem{}
	for name, t := range trees {
		if tableErr == nil {
			t.prune()
		}
		if t.problem != nil {
			problems[name] = t.problem
		}
	}
	return problems, errors.Join(tableErr, err)
}

// classify adds the classes and sets the rules. Its error is that of the rules.
func (k *Kernel) classify(p plan.Plan) error {
	interfaces := p.Interfaces
	where := func(wanted func(*tree) bool) plan.Plan {
		p.Interfaces = slices.DeleteFunc(slices.Clone(interfaces), func(i plan.Interface) bool { return !wanted(k.trees[i.Name]) })
		return p
	}
	planted := func(t *tree) bool { return t.planted }
	// While nothing is shaped the rules go first, so that a kernel that refuses them does not gain and
	// lose a qdisc at each attempt.
	if len(interfaces) > 0 && k.table.applied == nil && len(where(planted).Interfaces) == 0 {
		if err := k.table.apply(newRuleset(where(func(t *tree) bool { return t.problem == nil }), k.tunnels)); err != nil {
			return err
		}
	}
	// Otherwise a class exists for as long as any packet is sent to it.
	for _, i := range interfaces {
		k.trees[i.Name].grow(i)
	}
	return k.table.apply(newRuleset(where(planted), k.tunnels))
}

// survey reads the trees of some interfaces, and removes those of all others.
func survey(names []v1alpha1.InterfaceName) (map[v1alpha1.InterfaceName]*tree, error) {
	all, err := whole(func() ([]netlink.Qdisc, error) { return netlink.QdiscList(nil) })
	if err != nil {
		return nil, err
	}
	qdiscs := map[int][]netlink.Qdisc{}
	for _, qdisc := range all {
		qdiscs[qdisc.Attrs().LinkIndex] = append(qdiscs[qdisc.Attrs().LinkIndex], qdisc)
	}
	trees := map[v1alpha1.InterfaceName]*tree{}
	for _, name := range names {
		t := &tree{name: name}
		if err := t.find(); err != nil {
			return nil, err // it may be shaped, and must not be taken for unwanted
		}
		if trees[name] = t; t.problem == nil {
			t.adopt(qdiscs[t.index])
			delete(qdiscs, t.index)
		}
	}
	for index, unwanted := range qdiscs {
		if slices.ContainsFunc(unwanted, isOurRoot) {
			err = errors.Join(err, netlink.QdiscDel(rootQdisc(index)))
		}
	}
	return trees, err
}

// whole repeats a dump that a change has interrupted.
func whole[T any](dump func() (T, error)) (result T, err error) {
	for range 5 {
		if result, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

// Counters returns those of an interface's classes, or nothing if it is not shaped.
func (k *Kernel) Counters(name v1alpha1.InterfaceName) (map[plan.ClassID]Counters, error) {
	t := k.trees[name]
	if t == nil || !t.planted {
		return nil, nil
	}
	_, counters, err := readClasses(t.index)
	return counters, err
}

// Clean removes all that any agent has put in force.
func (k *Kernel) Clean() error {
	k.Doubt(Finding{})
	_, err := k.Apply(plan.Plan{})
	return err
}
