package topology

import (
	"fmt"
	"slices"
	"strings"
)

func meansOneWay(text string) bool {
	isText := func(word string) bool { return strings.EqualFold(strings.TrimSpace(text), word) }
	return slices.ContainsFunc([]string{"directed", "one-way", "one way", "oneway", "unidirectional"}, isText)
}

func (h heading) isDirection() bool {
	return h.has("direction", "directed", "oneway", "unidirectional", "bidirectional", "duplex", "arrows")
}

// callsOneWay reports whether a cell in a column of directions says that its row is one-way.
func (h heading) callsOneWay(text string) bool {
	text = strings.ToLower(text)
	switch {
	case slices.Contains(yesWords, text):
		return h.has("directed", "oneway", "unidirectional")
	case slices.Contains(noWords, text):
		return h.has("bidirectional", "duplex")
	}
	return meansOneWay(text) || slices.Contains([]string{"simplex", "uni", "to", "from"}, text) ||
		strings.ContainsAny(text, ">→") != strings.ContainsAny(text, "<←")
}

// resolveDirections applies --directed or --undirected. With neither, it refuses a file in which
// making two Links of each edge could invent capacity.
func (n *network) resolveDirections() error {
	if n.options.Directed || n.options.Undirected {
		n.applyDirectionFlag()
		return nil
	}
	// Both are keyed by the ids of two ends. listed has the two-way edges as the file writes them,
	// and served has every direction that gets a Link.
	listed, served := map[[2]string]bool{}, map[[2]string]bool{}
	for _, e := range n.edges {
		served[[2]string{e.from.id, e.to.id}] = true
		if !e.directed {
			listed[[2]string{e.from.id, e.to.id}], served[[2]string{e.to.id, e.from.id}] = true, true
		}
	}
	var unclear listing
	for _, e := range n.edges {
		switch reverse := [2]string{e.to.id, e.from.id}; {
		case e.directed && !served[reverse]:
			n.notes.add("%d edge(s) are one-way, with no Link back; if their arrows mean nothing, use --undirected", "%s", e)
		case !e.directed && listed[reverse] && len(e.speeds) == 1: // a reverse speed shows that a row is two-way
			unclear.addf("%s is also listed in the other direction", e)
		case e.calledOneWay && !e.directed:
			unclear.addf("%s is called one-way", e)
		}
	}
	if unclear.count > 0 {
		return fmt.Errorf("give --directed if each %s is one direction of a circuit, or --undirected if each is a two-way circuit of its own:%s", n.rowName, &unclear)
	}
	return nil
}

// applyDirectionFlag applies the flag. Two one-way edges in opposite directions already make a two-way link,
// so --undirected leaves them as they are.
func (n *network) applyDirectionFlag() {
	if n.options.Directed && n.options.ReverseCapacityColumn != "" {
		n.notes.say("with --directed, no Link has the speed of --reverse-capacity-column")
	}
	unpaired := map[[2]string][]*edge{}
	for i := range n.edges {
		e := &n.edges[i]
		ends, reverse, wasOneWay := [2]string{e.from.id, e.to.id}, [2]string{e.to.id, e.from.id}, e.directed
		switch e.directed = n.options.Directed; {
		case !wasOneWay:
		case len(unpaired[reverse]) > 0:
			e.directed, unpaired[reverse][0].directed, unpaired[reverse] = true, true, unpaired[reverse][1:]
		default:
			unpaired[ends] = append(unpaired[ends], e)
		}
	}
}
