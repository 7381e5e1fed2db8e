package harness

import (
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// PodEvents returns the messages of a pod's events with some reason.
func (e *Env) PodEvents(pod *corev1.Pod, reason string) (messages []string) {
	e.T.Helper()
	var events corev1.EventList
	e.Must(e.Client.List(e.T.Context(), &events, client.InNamespace(pod.Namespace),
		client.MatchingFields{"involvedObject.kind": "Pod", "involvedObject.name": pod.Name, "reason": reason}))
	for _, event := range events.Items {
		messages = append(messages, event.Message)
	}
	return messages
}

// AwaitPodEvent waits for a pod to have an event with some reason, which says some text.
func (e *Env) AwaitPodEvent(pod *corev1.Pod, reason, text string) {
	e.T.Helper()
	e.Eventually(func() error {
		if messages := e.PodEvents(pod, reason); !slices.ContainsFunc(messages, func(m string) bool { return strings.Contains(m, text) }) {
			return fmt.Errorf("%s has no event %s that says %q, only %q", pod.Name, reason, text, messages)
		}
		return nil
	})
}
