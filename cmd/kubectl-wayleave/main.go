// Command kubectl-wayleave is Wayleave's kubectl plugin. It also runs on its own.
package main

import (
	"fmt"
	"os"

	"github.com/go-logr/logr"
	"k8s.io/cli-runtime/pkg/genericiooptions"
	_ "k8s.io/client-go/plugin/pkg/client/auth" // the same ways to log in as kubectl
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"wayleave.dev/wayleave/internal/plugin/cli"
)

func main() {
	ctrllog.SetLogger(logr.Discard())
	streams := genericiooptions.IOStreams{In: os.Stdin, Out: os.Stdout, ErrOut: os.Stderr}
	if err := cli.NewCommand(streams).Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}
