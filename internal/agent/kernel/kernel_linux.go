package kernel

import (
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"k8s.io/apimachinery/pkg/util/sets"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
)

// Kernel remembers what it has put in force, so that a small change takes few requests. Its zero
// value is ready for use, by one goroutine at a time.
type Kernel struct {
	// trees is nil when the kernel has to be read again.
	trees   map[v1alpha1.InterfaceName]*tree
	table   table
	program program
	// noProgram is why the program is not running, if it is not.
	noProgram error
	// known and routes hold what has been looked up since the last Doubt.
	known  *inventory
	routes map[netip.Addr]way
	scales map[v1alpha1.InterfaceName]usage.Scales
}

// Finding is what an inspection has found. The zero value has found nothing out.
type Finding struct {
	tableInForce bool
	counts       map[counter]uint64
}

// Inspection returns the slow part of reading the kernel back. Any goroutine may run that, while
// plans are applied.
func (k *Kernel) Inspection() func() Finding {
	applied := k.table.applied
	return func() Finding { return applied.inspect(briefConn()) }
}

// Doubt has the next Apply read the kernel, and repair whatever has changed behind its back.
func (k *Kernel) Doubt(found Finding) {
	if k.trees, k.known, k.routes = nil, nil, nil; !found.tableInForce {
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
	node, err := new(inventory), error(nil)
	if len(names) > 0 { // most nodes may have nothing to shape
		if node, err = k.inventory(); err != nil {
			return nil, err
		}
	}
	surveyed := k.trees == nil || !slices.Equal(names, slices.Sorted(maps.Keys(k.trees)))
	if surveyed {
		if k.trees, err = k.survey(names); k.trees == nil {
			return nil, err
		}
	}

	trees, carriers := k.trees, node.carriers(k.trees)
	shaped, tableErr := k.classify(p, carriers)
	if tableErr != nil {
		_, err = k.survey(nil) // removes every tree
		k.trees, shaped = nil, plan.Plan{}
		k.table.remove()
	}
	if len(shaped.Interfaces) == 0 {
		err = errors.Join(err, k.removePrograms())
	} else if k.noProgram == nil || surveyed {
		k.noProgram = k.runProgram(shaped, node, carriers, surveyed)
	}
	problems := map[v1alpha1.InterfaceName]*plan.Problem{}
	for name, t := range trees {
		if tableErr == nil {
			t.prune()
		}
		if t.problem != nil {
			problems[name] = t.problem
		} else if t.Type() == "openvswitch" { // it is shaped for whatever does pass through it
			problems[name] = openVSwitch(name)
		}
	}
	return problems, errors.Join(tableErr, err)
}

// Scale sets the share of their rates that some classes of an interface get, until it is called again.
func (k *Kernel) Scale(i plan.Interface, scales usage.Scales) {
	if maps.Equal(scales, k.scales[i.Name]) {
		return
	}
	if k.scales == nil {
		k.scales = map[v1alpha1.InterfaceName]usage.Scales{}
	}
	if k.scales[i.Name] = scales; k.trees[i.Name] != nil {
		k.trees[i.Name].grow(i, scales)
	}
}

// classify adds the classes and sets the rules. It returns the part of the plan that has both, and the error of the rules.
func (k *Kernel) classify(p plan.Plan, carriers []device) (plan.Plan, error) {
	interfaces := p.Interfaces
	where := func(wanted func(*tree) bool) plan.Plan {
		p.Interfaces = slices.DeleteFunc(slices.Clone(interfaces), func(i plan.Interface) bool { return !wanted(k.trees[i.Name]) })
		return p
	}
	planted := func(t *tree) bool { return t.planted }
	// While nothing is shaped the rules go first, so that a kernel that refuses them does not gain and
	// lose a qdisc at each attempt.
	if len(interfaces) > 0 && k.table.applied == nil && len(where(planted).Interfaces) == 0 {
		if err := k.table.apply(newRuleset(where(func(t *tree) bool { return t.problem == nil }), carriers)); err != nil {
			return plan.Plan{}, err
		}
	}
	// Otherwise a class exists for as long as any packet is sent to it.
	for _, i := range interfaces {
		k.trees[i.Name].grow(i, k.scales[i.Name])
	}
	shaped := where(planted)
	return shaped, k.table.apply(newRuleset(shaped, carriers))
}

// runProgram has the tcx program classify for a plan. After a survey it also sees that the program is
// attached where it should be. If it cannot, no program stays: an earlier agent's would go by old addresses.
func (k *Kernel) runProgram(p plan.Plan, node *inventory, carriers []device, surveyed bool) (err error) {
	defer func() {
		if err != nil {
			_ = k.removePrograms() // the first error is the one to report
		}
	}()
	if err := k.program.load(); err != nil {
		return err
	}
	if err := k.program.fill(newEntries(p, k.trees, carriers, node.addresses)); err != nil || !surveyed {
		return err
	}
	wanted := sets.New[int]()
	for _, d := range carriers {
		wanted.Insert(d.index())
	}
	for _, i := range p.Interfaces {
		if err := k.program.record(k.trees[i.Name]); err != nil {
			return err
		}
		wanted.Insert(k.trees[i.Name].index())
	}
	if err := k.program.placeOn(node.devices, wanted); err != nil {
		return err
	}
	for _, i := range p.Interfaces {
		k.program.forgetOthers(k.trees[i.Name])
	}
	return nil
}

// removePrograms detaches the agent's own program, and any earlier one's.
func (k *Kernel) removePrograms() error {
	if k.program.code == nil && len(k.program.earlier) == 0 {
		return nil
	}
	node, err := k.inventory()
	if err != nil {
		return err
	}
	if err := k.program.placeOn(node.devices, nil); err != nil {
		return err
	}
	k.program.close()
	return nil
}

// survey reads the trees of some interfaces, and removes those of all others. It notes the programs that any of them names.
func (k *Kernel) survey(names []v1alpha1.InterfaceName) (map[v1alpha1.InterfaceName]*tree, error) {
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
			t.adopt(qdiscs[t.index()])
			k.program.note(t.programs)
			delete(qdiscs, t.index())
		}
	}
	for index, unwanted := range qdiscs {
		if slices.ContainsFunc(unwanted, isOurRoot) {
			programs, _, filtersErr := filtersOf(index)
			k.program.note(programs)
			err = errors.Join(err, filtersErr, netlink.QdiscDel(rootQdisc(index)))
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

// Clean removes all that any agent has put in force.
func (k *Kernel) Clean() error {
	k.Doubt(Finding{})
	_, err := k.Apply(plan.Plan{})
	return err
}
