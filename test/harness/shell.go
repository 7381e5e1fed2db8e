package harness

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"wayleave.dev/wayleave/test/cluster"
)

// TryShell runs a script as the administrator, with kubectl and helm on its PATH. It runs in a
// folder that has the repository's charts and config, and keeps its files until the cluster stops.
func (e *Env) TryShell(script string) (string, error) {
	e.T.Helper()
	helm, err := cluster.Tool(e.T.Context(), "helm")
	e.Must(err)
	if _, err := os.Stat(e.ShellDir()); err != nil {
		for _, folder := range []string{"charts", "config"} {
			e.Must(os.CopyFS(filepath.Join(e.ShellDir(), folder), os.DirFS(cluster.Root(folder))))
		}
	}
	ctx, cancel := context.WithTimeout(e.T.Context(), cluster.Patience)
	defer cancel()
	command := e.Command(ctx, "bash", "-euo", "pipefail", "-c", `PATH=$0:$PATH; `+script, helm)
	command.Dir, command.WaitDelay = e.ShellDir(), time.Second
	command.Env = append(command.Env, "HELM_CACHE_HOME="+e.Dir, "HELM_CONFIG_HOME="+e.Dir, "HELM_DATA_HOME="+e.Dir)
	output, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", script, err, output)
	}
	return string(output), err
}

// Shell is TryShell for a script that must succeed.
func (e *Env) Shell(script string) string {
	e.T.Helper()
	output, err := e.TryShell(script)
	e.Must(err)
	return output
}

// ShellDir returns the folder in which scripts run.
func (e *Env) ShellDir() string { return filepath.Join(e.Dir, "shell") }

// Documented returns the first code block under a heading of a page in docs/ that holds some text.
func (e *Env) Documented(page, heading, text string) string {
	e.T.Helper()
	content, err := os.ReadFile(cluster.Root("docs", page))
	e.Must(err)
	_, section, _ := strings.Cut(string(content), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(section, -1) {
		if strings.Contains(block[1], text) {
			return block[1]
		}
	}
	e.T.Fatalf("docs/%s has no code with %q under %q", page, text, heading)
	return ""
}

// Follow runs every command of a page in docs/, in order. A block of text after one is what it must
// print, spacing aside. Only such a command may fail. Replacements are pairs of old and new text.
func (e *Env) Follow(page string, replacements ...string) {
	e.T.Helper()
	content, err := os.ReadFile(cluster.Root("docs", page))
	e.Must(err)
	steps := regexp.MustCompile("(?s)```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?").FindAllStringSubmatch(string(content), -1)
	if len(steps) == 0 {
		e.T.Fatalf("docs/%s has no commands", page)
	}
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	for _, step := range steps {
		if output, err := e.TryShell(strings.NewReplacer(replacements...).Replace(step[1])); step[2] == "" {
			e.Must(err)
		} else {
			e.Says(words(output), words(step[2]))
		}
	}
}
