package cli

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"wayleave.dev/wayleave/internal/plugin/input"
	"wayleave.dev/wayleave/internal/plugin/manifest"
	"wayleave.dev/wayleave/internal/plugin/report"
)

func (a *app) reportCommand() *cobra.Command {
	var options replayOptions
	var path string
	var allNamespaces bool
	command := &cobra.Command{
		Use:   "report [-f FILE|DIR|-] [-o report.html]",
		Short: "Write a page on what was granted and rejected, and on which link or quota to change first",
		Long:  "Reports on the cluster, or with -f on manifests. The page is one file, and makes no network request.",
		Example: `  kubectl wayleave report -o report.html
  kubectl wayleave generate --kind churn | kubectl wayleave report -f - -o report.html`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			in := report.Input{Config: options.config}
			if len(options.files) > 0 {
				in.Source = input.Name(strings.Join(options.files, ", "))
				in.Scenario, err = a.loadScenario(&options)
			} else {
				err = a.readLive(command.Context(), &in, &options, allNamespaces || !command.Flags().Changed("namespace"))
			}
			if err != nil {
				return err
			}
			return a.writeReport(in, path)
		},
	}
	options.bind(command)
	command.Flags().StringVarP(&path, "output", "o", "report.html", "file to write, or - for standard output")
	command.Flags().BoolVarP(&allNamespaces, "all-namespaces", "A", false, "report on every namespace, which is the default unless -n is given")
	return command
}

func (a *app) readLive(ctx context.Context, in *report.Input, options *replayOptions, allNamespaces bool) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	links, err := c.links(ctx)
	if err != nil {
		return err
	}
	reservations, err := c.reservations(ctx, c.scope(allNamespaces))
	if err != nil {
		return err
	}
	quotas, err := c.quotas(ctx, c.scope(allNamespaces))
	if apierrors.IsForbidden(err) {
		fmt.Fprintln(a.ErrOut, "Note: you may not list ReservationQuotas, so the replays leave them out")
	} else if err != nil {
		return err
	}
	in.Live, in.Reservations, in.Source = true, reservations, "the cluster"
	if !allNamespaces {
		in.Source = "namespace " + c.namespace
	}
	// Annotations are dropped, since only in a manifest can one mark an edit.
	var objects manifest.Objects
	for i := range links {
		links[i].Annotations = nil
		objects.Links = append(objects.Links, &links[i])
	}
	for i := range quotas {
		quotas[i].Annotations = nil
		objects.Quotas = append(objects.Quotas, &quotas[i])
	}
	for i := range reservations {
		reservations[i].Annotations = nil
		if r, ok := report.Replayable(reservations[i]); ok {
			objects.Reservations = append(objects.Reservations, r)
		}
	}
	in.Scenario, err = options.scenario(&objects)
	return err
}

// writeReport leaves an existing file alone unless the whole page could be made.
func (a *app) writeReport(in report.Input, path string) error {
	var page bytes.Buffer
	var done func()
	in.Progress, done = a.progress("Decisions replayed")
	err := report.Write(&page, in)
	if done(); err != nil {
		return err
	}
	if path == "-" {
		_, err = page.WriteTo(a.Out)
		return err
	}
	if err := os.WriteFile(path, page.Bytes(), 0o666); err != nil {
		return err
	}
	fmt.Fprintln(a.ErrOut, "Wrote", path)
	return nil
}
