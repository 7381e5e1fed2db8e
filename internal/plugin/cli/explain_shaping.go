package cli

import (
	"context"
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/cli-runtime/pkg/printers"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/conditions"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

// mostListed is how many pods or links the text shows. The structured output has all.
const mostListed = 20

// podSummary is a pod that names a reservation.
type podSummary struct {
	Name        string          `json:"name"`
	Phase       corev1.PodPhase `json:"phase"`
	Node        string          `json:"node,omitempty"`
	Gated       bool            `json:"gated,omitempty"`
	HostNetwork bool            `json:"hostNetwork,omitempty"`
}

func (p podSummary) String() string {
	text := fmt.Sprintf("%s is %s", p.Name, p.Phase)
	if p.Gated {
		text = p.Name + " waits for the reservation to be Active"
	} else if p.Node != "" {
		text += " on " + p.Node
	}
	if p.HostNetwork {
		text += ", and is never matched, since it uses the host's network"
	}
	return text + "."
}

// unshapedLink is a link of a reservation's path on which packets may not obey its grant.
type unshapedLink struct {
	Link  v1alpha1.LinkName `json:"link"`
	Cause string            `json:"cause"`
}

func (l unshapedLink) String() string { return fmt.Sprintf("%s: %s.", l.Link, l.Cause) }

func (c *cluster) podsOf(ctx context.Context, r *v1alpha1.PathReservation) (summaries []podSummary, err error) {
	if len(r.Name) > validation.LabelValueMaxLength {
		return nil, nil
	}
	pods, err := listAll(ctx, c, func(page *corev1.PodList) []corev1.Pod { return page.Items },
		client.InNamespace(r.Namespace), client.MatchingLabels{v1alpha1.ReservationLabel: r.Name})
	for i := range pods {
		pod := &pods[i]
		summaries = append(summaries, podSummary{pod.Name, pod.Status.Phase, pod.Spec.NodeName, convert.Gated(pod), pod.Spec.HostNetwork})
	}
	return summaries, err
}

// unshapedLinks returns nothing while Enforced rides out a brief fault, so that the two agree.
func unshapedLinks(status *v1alpha1.PathReservationStatus, snapshot *forecast.Snapshot) (unshaped []unshapedLink) {
	links := func(name ledger.LinkName) *v1alpha1.Link {
		if i := slices.IndexFunc(snapshot.Links, func(link v1alpha1.Link) bool { return link.Name == string(name) }); i >= 0 {
			return &snapshot.Links[i]
		}
		return nil
	}
	if enforcement, _ := conditions.EnforcementAt(snapshot.Now, status, status, links); enforcement.Reason == v1alpha1.ReasonLinksShaped {
		return nil
	}
	grant, _ := convert.Grant(status)
	for _, name := range grant.Path {
		if fault, found := conditions.ShapingFaultOf(links(name)); found {
			unshaped = append(unshaped, unshapedLink{v1alpha1.LinkName(name), fault.Cause})
		}
	}
	return unshaped
}

func describeAll[Item fmt.Stringer](items []Item) (lines []string) {
	for _, item := range items[:min(len(items), mostListed)] {
		lines = append(lines, printers.EscapeTerminal(item.String()))
	}
	if more := len(items) - mostListed; more > 0 {
		lines = append(lines, fmt.Sprintf("And %d more, which -o yaml lists.", more))
	}
	return lines
}
