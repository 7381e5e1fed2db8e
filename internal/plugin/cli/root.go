// Package cli is the commands of kubectl-wayleave.
package cli

import (
	"fmt"

	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/genericclioptions"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"wayleave.dev/wayleave/internal/plugin/input"
	"wayleave.dev/wayleave/internal/version"
)

// app is what all commands share.
type app struct {
	genericiooptions.IOStreams
	kube *genericclioptions.ConfigFlags
}

// NewCommand returns the root command.
func NewCommand(streams genericiooptions.IOStreams) *cobra.Command {
	a := &app{IOStreams: streams, kube: genericclioptions.NewConfigFlags(true)}
	root := &cobra.Command{
		Use:           "kubectl-wayleave",
		Annotations:   map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl wayleave"},
		Short:         "Load a network, reserve bandwidth on it, and find out why something was rejected",
		Version:       version.Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetIn(streams.In)
	root.SetOut(streams.Out)
	root.SetErr(streams.ErrOut)

	root.AddGroup(&cobra.Group{ID: "cluster", Title: "With a cluster:"}, &cobra.Group{ID: "files", Title: "With files:"})
	for _, command := range []*cobra.Command{a.reserveCommand(), a.explainCommand(), a.topCommand(), a.calendarCommand(), a.outageCommand(), a.reportCommand()} {
		command.GroupID = "cluster"
		root.AddCommand(command)
	}
	for _, command := range []*cobra.Command{a.importCommand(), a.simulateCommand(), a.generateCommand(), a.setcoverCommand()} {
		command.GroupID = "files"
		root.AddCommand(command)
	}
	a.kube.AddFlags(root.PersistentFlags())
	completeFlag(root, "namespace", a.fromCluster(namespaceNames))
	completeFlag(root, "context", a.completeContexts)
	// As kubectl does, keep the many connection flags out of each command's help.
	root.PersistentFlags().VisitAll(hideUnless("kubeconfig", "context", "namespace"))
	return root
}

func (a *app) note(text string) { fmt.Fprintln(a.ErrOut, "note:", text) }

func (a *app) reader() *input.Reader { return &input.Reader{Stdin: a.In, Note: a.note} }
