package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/agent/plan"
	"wayleave.dev/wayleave/internal/agent/usage"
)

// Kernel remembers what it has put in force, so that a small change takes few requests. Its zero
// value is ready for use, by one goroutine at a time.
type Kernel struct {
	// trees is nil when the kernel has to be read again.
	trees    map[v1alpha1.InterfaceName]*tree
	table    table
	programs programs
	// noProgram is why the programs are not running, if they are not.
	noProgram error
	// idle is set once nothing is left of any plan.
	idle   bool
	expiry expiry
	// known and routes hold what has been looked up since the last Invalidate.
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

// Invalidate has the next Apply read the kernel, and repair whatever has changed behind its back.
func (k *Kernel) Invalidate(found Finding) {
	if k.trees, k.known, k.routes = nil, nil, nil; !found.tableInForce {
		k.table.invalidate() // the inspection may only have met a change of ours
	}
}

// Apply puts a plan in force as far as it can. It returns the problems of single interfaces, and
// an error for any other. Whatever failed is tried again after Invalidate. If the kernel refuses the
// rules, no interface stays shaped: a qdisc without them would put all traffic in one limited queue.
func (k *Kernel) Apply(p plan.Plan) (map[v1alpha1.InterfaceName]*plan.Problem, error) {
	node, surveyed, err := k.prepare(p)
	if node == nil {
		return nil, err
	}
	trees, tableErr := k.trees, k.classify(p, node, surveyed)
	if tableErr != nil {
		_, err = k.survey(plan.Plan{}) // removes every tree
		k.trees = nil
		k.table.remove()
	}
	if k.noProgram != nil || len(k.installed(p).Interfaces) == 0 {
		// An earlier agent's programs would go by old addresses.
		err = errors.Join(err, k.removePrograms(node))
	}
	if surveyed || tableErr != nil {
		err = errors.Join(err, k.removeDetours(node))
	}
	k.idle = len(p.Interfaces) == 0 && err == nil

	problems := map[v1alpha1.InterfaceName]*plan.Problem{}
	for name, t := range trees {
		if tableErr == nil {
			t.prune()
		}
		switch {
		case t.problem != nil:
			problems[name] = t.problem
		case t.detour != nil && k.noProgram != nil:
			problems[name] = noDownloadsWithout(k.noProgram)
		case t.Type() == "openvswitch": // it is shaped for whatever does pass through it
			problems[name] = openVSwitch(name)
		}
	}
	return problems, errors.Join(tableErr, err)
}

// prepare surveys the kernel if it is in doubt, or if a plan has other interfaces than the last. There is
// no inventory if that has failed so badly that nothing can be applied.
func (k *Kernel) prepare(p plan.Plan) (node *inventory, surveyed bool, err error) {
	surveyed = k.trees == nil || len(k.trees) != len(p.Interfaces) || slices.ContainsFunc(p.Interfaces, func(i plan.Interface) bool { return k.trees[i.Name] == nil })
	if surveyed {
		if k.noProgram = nil; len(p.Interfaces) > 0 {
			k.noProgram = k.programs.load(hasDownloads(p))
		}
		if k.trees, err = k.survey(p); k.trees == nil {
			return nil, true, err
		}
	}
	if k.idle && len(p.Interfaces) == 0 && len(k.programs.earlier) == 0 { // as most nodes may be
		return &inventory{}, surveyed, err
	}
	node, inventoryErr := k.inventory()
	return node, surveyed, errors.Join(err, inventoryErr)
}

// SetRates changes the rates of an interface in the plan that was last applied, and the share of those
// that some classes get. The scales hold until it is called again.
func (k *Kernel) SetRates(i plan.Interface, scales usage.Scales) error {
	if k.scales == nil {
		k.scales = map[v1alpha1.InterfaceName]usage.Scales{}
	}
	k.scales[i.Name] = scales
	t := k.trees[i.Name]
	if t == nil {
		return errors.New("the kernel has not been read")
	}
	if t.grow(i, scales); t.problem != nil {
		return errors.New(t.problem.Message)
	}
	return nil
}

// where returns the part of a plan whose trees are wanted.
func (k *Kernel) where(p plan.Plan, wanted func(*tree) bool) plan.Plan {
	p.Interfaces = slices.DeleteFunc(slices.Clone(p.Interfaces), func(i plan.Interface) bool { return k.trees[i.Name] == nil || !wanted(k.trees[i.Name]) })
	return p
}

func (k *Kernel) installed(p plan.Plan) plan.Plan {
	return k.where(p, func(t *tree) bool { return t.installed && (t.detour == nil || k.noProgram == nil) })
}

// classify adds the classes, and sets the programs and the rules. Its error is that of the rules.
func (k *Kernel) classify(p plan.Plan, node *inventory, surveyed bool) error {
	wrappers := node.wrappers(k.trees)
	k.expiry = k.expiry.renewed()
	// While nothing is shaped the rules go first, so that a kernel that refuses them does not gain and
	// lose a qdisc at each attempt.
	if len(p.Interfaces) > 0 && k.table.applied == nil && len(k.installed(p).Interfaces) == 0 {
		if err := k.table.apply(newRuleset(k.where(p, func(t *tree) bool { return t.problem == nil }), node, wrappers, k.expiry)); err != nil {
			return err
		}
	}
	// Otherwise a class exists for as long as any packet is sent to it.
	for _, i := range p.Interfaces {
		k.trees[i.Name].grow(i, k.scales[i.Name])
	}
	if shaped := k.installed(p); len(shaped.Interfaces) > 0 && k.noProgram == nil {
		if k.noProgram = k.programs.fill(newEntries(shaped, k.trees, node, wrappers, k.expiry)); k.noProgram == nil && surveyed {
			k.noProgram = k.attachPrograms(shaped, node, wrappers)
		}
	}
	return k.table.apply(newRuleset(k.installed(p), node, wrappers, k.expiry))
}

func (k *Kernel) attachPrograms(p plan.Plan, node *inventory, wrappers []device) error {
	var hooks []hook
	for _, d := range wrappers {
		hooks = append(hooks, hook{d.index(), ebpf.AttachTCXEgress})
	}
	for _, i := range p.Interfaces {
		t := k.trees[i.Name]
		if err := k.programs.record(t); err != nil {
			return err
		}
		if slices.ContainsFunc(i.Links, func(l plan.Link) bool { return l.OnlyWay }) {
			for _, d := range node.monitoredUplinks(i.Outer()) {
				hooks = append(hooks, hook{d.index(), ebpf.AttachTCXEgress})
			}
		}
		if d := t.detour; d != nil { // the way back comes before the way in
			if err := k.programs.detours.Put(uint32(t.index()), uint32(t.index())); err != nil {
				return fmt.Errorf("recording %s: %w", t.name, err)
			}
			hooks = append(hooks, hook{d.exit.index(), ebpf.AttachTCXIngress}, hook{d.from.index(), ebpf.AttachTCXEgress}, hook{d.from.index(), ebpf.AttachTCXIngress})
		} else {
			hooks = append(hooks, hook{t.index(), ebpf.AttachTCXEgress})
		}
	}
	if err := k.programs.placeOn(node.devices, hooks); err != nil {
		return err
	}
	for _, i := range p.Interfaces {
		k.programs.forgetOthers(k.trees[i.Name])
	}
	return nil
}

// removePrograms detaches the agent's own programs, and any earlier ones.
func (k *Kernel) removePrograms(node *inventory) error {
	if k.programs.close(); len(k.programs.earlier) == 0 {
		return nil
	}
	return k.programs.placeOn(node.devices, nil)
}

// survey reads the trees of a plan's interfaces, and removes those of all others. It notes the programs that any of them names.
func (k *Kernel) survey(p plan.Plan) (map[v1alpha1.InterfaceName]*tree, error) {
	all, err := whole(func() ([]netlink.Qdisc, error) { return netlink.QdiscList(nil) })
	if err != nil {
		return nil, err
	}
	qdiscs := map[int][]netlink.Qdisc{}
	for _, qdisc := range all {
		qdiscs[qdisc.Attrs().LinkIndex] = append(qdiscs[qdisc.Attrs().LinkIndex], qdisc)
	}
	trees := map[v1alpha1.InterfaceName]*tree{}
	for _, i := range p.Interfaces {
		t := &tree{name: i.Name}
		if i.From == "" {
			err = t.find()
		} else {
			err, k.known = t.findDetour(i.From, k.noProgram), nil
		}
		if err != nil {
			return nil, err // it may be shaped, and must not be taken for unwanted
		}
		if trees[i.Name] = t; t.problem == nil {
			t.adopt(qdiscs[t.index()])
			k.programs.note(t.programs)
			delete(qdiscs, t.index())
		}
	}
	for index, unwanted := range qdiscs {
		if slices.ContainsFunc(unwanted, isOurRoot) {
			programs, _, filtersErr := filtersOf(index)
			k.programs.note(programs)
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
	k.Invalidate(Finding{})
	_, err := k.Apply(plan.Plan{})
	return err
}
