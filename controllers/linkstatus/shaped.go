package linkstatus

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"wayleave.dev/wayleave/api/v1alpha1"
)

// maxAgents is the schema's limit on the reports of one Link.
const maxAgents = 64

// selectedNode is a node that a Link's shaping selects.
type selectedNode struct {
	name       string
	agentReady bool
}

// setShaped sums up the agents' reports, and removes those of nodes that are not selected. The
// nodes are in order of name, and unknown unless shaping is enabled.
func setShaped(status *v1alpha1.LinkStatus, link *v1alpha1.Link, enabled bool, nodes []selectedNode) {
	if link.Spec.Shaping == nil {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionShaped)
		return
	}
	reason, message := v1alpha1.ReasonShapingDisabled, "the controller runs without shaping; set the chart's shaping.enabled"
	if status.Agents = link.Status.Agents; enabled {
		status.Agents = slices.DeleteFunc(slices.Clone(status.Agents), func(report v1alpha1.AgentReport) bool {
			return !slices.ContainsFunc(nodes, func(node selectedNode) bool { return node.name == report.Node })
		})
		reason, message = shapedReason(link, nodes)
	}
	condition := metav1.Condition{
		Type: v1alpha1.ConditionShaped, Status: metav1.ConditionFalse, Reason: string(reason), Message: message, ObservedGeneration: link.Generation,
	}
	if reason == v1alpha1.ReasonInForce {
		condition.Status = metav1.ConditionTrue
	}
	meta.SetStatusCondition(&status.Conditions, condition)
}

func shapedReason(link *v1alpha1.Link, nodes []selectedNode) (v1alpha1.Reason, string) {
	if len(nodes) == 0 {
		return v1alpha1.ReasonNoNodeSelected, "no node has the labels in spec.shaping.nodeSelector"
	}
	if len(nodes) > maxAgents {
		return v1alpha1.ReasonLimitExceeded, fmt.Sprintf("%d nodes are selected, and %d may be", len(nodes), maxAgents)
	}
	var names []string
	for _, node := range nodes {
		i := slices.IndexFunc(link.Status.Agents, func(report v1alpha1.AgentReport) bool { return report.Node == node.name })
		switch {
		case !node.agentReady:
			return v1alpha1.ReasonAgentNotReady, fmt.Sprintf("no agent is ready on %s, so any rules there are not kept up to date; see that the chart's shaping.nodeSelector covers it", node.name)
		case i < 0 || link.Status.Agents[i].ObservedGeneration != link.Generation:
			return v1alpha1.ReasonApplying, fmt.Sprintf("the agent on %s has yet to report on this spec", node.name)
		case link.Status.Agents[i].Reason != v1alpha1.ReasonInForce:
			return link.Status.Agents[i].Reason, fmt.Sprintf("on %s, %s", node.name, link.Status.Agents[i].Message)
		}
		names = append(names, node.name)
	}
	return v1alpha1.ReasonInForce, fmt.Sprintf("%s is shaped on %s", cmp.Or(string(link.Spec.Shaping.Interface), "the way to its peers"), strings.Join(names, ", "))
}
