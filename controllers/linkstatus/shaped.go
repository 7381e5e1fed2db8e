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

// mostNamed is how many nodes a Link's status names.
const mostNamed = 8

// selectedNode is a node that a Link's shaping selects.
type selectedNode struct {
	name       string
	agentReady bool
	// report is the zero value if the agent has made none on the Link.
	report v1alpha1.AgentReport
}

// state returns the reason that a node gives Shaped, and the message for any but InForce.
func (n selectedNode) state(link *v1alpha1.Link) (v1alpha1.Reason, string) {
	switch {
	case !n.agentReady:
		return v1alpha1.ReasonAgentNotReady, fmt.Sprintf("no agent is ready on %s, so any rules there are not kept up to date; see that the chart's shaping.nodeSelector covers it", n.name)
	case n.report.ObservedGeneration != link.Generation:
		return v1alpha1.ReasonApplying, fmt.Sprintf("the agent on %s has yet to report on this spec", n.name)
	default:
		return n.report.Reason, fmt.Sprintf("on %s, %s", n.name, n.report.Message)
	}
}

// setShaped sums up the agents' reports. The nodes are in order of name, and unknown unless shaping is enabled.
func setShaped(status *v1alpha1.LinkStatus, link *v1alpha1.Link, enabled bool, nodes []selectedNode) {
	if link.Spec.Shaping == nil {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionShaped)
		return
	}
	reason, message := v1alpha1.ReasonShapingDisabled, "the controller runs without shaping; set the chart's shaping.enabled"
	if enabled {
		var failing int
		reason, message, failing = sumUp(link, nodes)
		status.SelectedNodes, status.ShapedNodes, status.Agents = int32(len(nodes)), int32(len(nodes)-failing), namedReports(link, nodes)
	}
	condition := metav1.Condition{
		Type: v1alpha1.ConditionShaped, Status: metav1.ConditionFalse, Reason: string(reason), Message: message, ObservedGeneration: link.Generation,
	}
	if reason == v1alpha1.ReasonInForce {
		condition.Status = metav1.ConditionTrue
	}
	meta.SetStatusCondition(&status.Conditions, condition)
}

// sumUp gives the cause of the first node that fails. One that an agent reports goes before those that pass by themselves.
func sumUp(link *v1alpha1.Link, nodes []selectedNode) (reason v1alpha1.Reason, message string, failing int) {
	if len(nodes) == 0 {
		return v1alpha1.ReasonNoNodeSelected, "no node has the labels in spec.shaping.nodeSelector", 0
	}
	severity := map[v1alpha1.Reason]int{v1alpha1.ReasonInForce: -3, v1alpha1.ReasonApplying: -2, v1alpha1.ReasonAgentNotReady: -1}
	reason = v1alpha1.ReasonInForce
	var names []string
	for _, node := range nodes {
		its, why := node.state(link)
		if names = append(names, node.name); its != v1alpha1.ReasonInForce {
			failing++
		}
		if severity[its] > severity[reason] {
			reason, message = its, why
		}
	}
	switch {
	case failing > 1:
		message += fmt.Sprintf("; %d of the %d nodes are not shaped", failing, len(nodes))
	case failing == 0:
		if len(nodes) > mostNamed {
			names = []string{fmt.Sprint(len(nodes), " nodes")}
		}
		message = fmt.Sprintf("%s is shaped on %s", cmp.Or(string(link.Spec.Shaping.Interface), "the traffic with its peers"), strings.Join(names, ", "))
	}
	return reason, message, failing
}

// namedReports keeps a node's last report until there is another, so that its next agent learns what the last one found.
func namedReports(link *v1alpha1.Link, nodes []selectedNode) (reports []v1alpha1.AgentReport) {
	for _, node := range nodes {
		report := node.report
		if i := slices.IndexFunc(link.Status.Agents, func(r v1alpha1.AgentReport) bool { return r.Node == node.name }); i >= 0 {
			report = cmp.Or(report, link.Status.Agents[i])
		}
		if reason, _ := node.state(link); len(nodes) > mostNamed && reason == v1alpha1.ReasonAgentNotReady && cmp.Or(report.Reason, v1alpha1.ReasonInForce) == v1alpha1.ReasonInForce {
			report = v1alpha1.AgentReport{Node: node.name, ObservedGeneration: link.Generation, Reason: reason}
		}
		if report.Node != "" && len(reports) < mostNamed && (len(nodes) <= mostNamed || report.Reason != v1alpha1.ReasonInForce) {
			reports = append(reports, report)
		}
	}
	return reports
}
