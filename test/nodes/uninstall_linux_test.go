package nodes_test

import (
	"errors"
	"net"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/google/go-cmp/cmp"
)

// nodeState is all that the agent might leave behind on a node.
type nodeState struct {
	Qdiscs, Tables string
	// Programs holds the names of the tcx programs in their order, by interface and direction.
	// Their ids change when Cilium restarts.
	Programs map[string][]string
}

func (e *env) nodeState() nodeState {
	e.T.Helper()
	state := nodeState{Qdiscs: e.onGateway("tc qdisc show"), Tables: e.onGateway("nft list tables | sort")}
	e.Eventually(func() error { // an interface or a program may go while they are read
		return e.nodes.Gateway().Netns().Do(func() (err error) {
			state.Programs, err = tcxPrograms()
			return err
		})
	})
	return state
}

func tcxPrograms() (map[string][]string, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	names := map[string][]string{}
	for _, i := range interfaces {
		for hook, attach := range map[string]ebpf.AttachType{i.Name + " ingress": ebpf.AttachTCXIngress, i.Name + " egress": ebpf.AttachTCXEgress} {
			attached, err := link.QueryPrograms(link.QueryOptions{Target: i.Index, Attach: attach})
			if err != nil {
				return nil, err
			}
			for _, p := range attached.Programs {
				program, err := ebpf.NewProgramFromID(p.ID)
				if err != nil {
					return nil, err
				}
				info, err := program.Info()
				if err := errors.Join(err, program.Close()); err != nil {
					return nil, err
				}
				names[hook] = append(names[hook], info.Name)
			}
		}
	}
	return names, nil
}

func (c *cniTest) uninstall() {
	if cmp.Equal(c.pristine, c.nodeState()) {
		c.T.Fatal("the node is as it was even while it shapes")
	}
	c.Shell(c.Documented("operations.md", "Uninstall", "helm uninstall"))
	c.Eventually(func() error {
		if diff := cmp.Diff(c.pristine, c.nodeState()); diff != "" {
			return errors.New("the node is not as it was:\n" + diff)
		}
		return nil
	})
	for _, path := range c.paths(c.holder) {
		c.awaitReach(path, true)
	}
}
