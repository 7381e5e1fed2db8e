package main

import (
	"flag"
	"os"
	"strings"
	"testing"
)

func TestEveryFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/flags.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "## The agent")
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	new(options).bind(flags)
	flags.VisitAll(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "zap-") && !strings.Contains(section, "`--"+f.Name+"`") {
			t.Errorf("docs/flags.md lacks --%s", f.Name)
		}
	})
}
