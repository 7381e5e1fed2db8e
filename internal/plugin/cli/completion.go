package cli

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	corev1 "k8s.io/api/core/v1"
)

// fromCluster completes the last of some comma-separated words. Errors give no completions.
func (a *app) fromCluster(words func(context.Context, *cluster) []string) cobra.CompletionFunc {
	return func(command *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		c, err := a.connect()
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		earlier := typed[:strings.LastIndex(typed, ",")+1]
		var completions []cobra.Completion
		for _, word := range slices.Compact(slices.Sorted(slices.Values(words(command.Context(), c)))) {
			if word != "" && strings.HasPrefix(earlier+word, typed) {
				completions = append(completions, earlier+word)
			}
		}
		return completions, cobra.ShellCompDirectiveNoFileComp
	}
}

func linkNames(ctx context.Context, c *cluster) (names []string) {
	links, _ := c.links(ctx)
	for i := range links {
		names = append(names, links[i].Name)
	}
	return names
}

func siteNames(ctx context.Context, c *cluster) (names []string) {
	links, _ := c.links(ctx)
	for i := range links {
		names = append(names, string(links[i].Spec.From), string(links[i].Spec.To))
	}
	return names
}

func reservationNames(ctx context.Context, c *cluster) (names []string) {
	reservations, _ := c.reservations(ctx, c.scope(false))
	for i := range reservations {
		names = append(names, reservations[i].Name)
	}
	return names
}

func namespaceNames(ctx context.Context, c *cluster) (names []string) {
	namespaces, _ := listAll(ctx, c, func(page *corev1.NamespaceList) []corev1.Namespace { return page.Items })
	for i := range namespaces {
		names = append(names, namespaces[i].Name)
	}
	return names
}

func (a *app) completeContexts(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	config, _ := a.kube.ToRawKubeConfigLoader().RawConfig()
	return slices.Sorted(maps.Keys(config.Contexts)), cobra.ShellCompDirectiveNoFileComp
}
