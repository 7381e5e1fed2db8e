package main

import (
	"errors"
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
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	new(options).bind(flags)
	flags.VisitAll(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "zap-") && !strings.Contains(string(page), "`--"+f.Name+"`") {
			t.Errorf("docs/flags.md lacks --%s", f.Name)
		}
	})
}

func TestTheAllocatorNeedsAnAddressThatAgentsCanDial(t *testing.T) {
	for address, valid := range map[string]bool{
		"": true, "[10.0.0.7]:9444": true, "[fd00::7]:9444": true, ":9444": false, "0.0.0.0:9444": false, "[$(POD_IP)]:9444": false,
	} {
		var o options
		flags := flag.NewFlagSet("", flag.ContinueOnError)
		o.bind(flags)
		if err := errors.Join(flags.Parse([]string{"--namespace=n", "--allocator-bind-address=" + address}), o.validate()); (err == nil) != valid {
			t.Errorf("%q: got %v", address, err)
		}
	}
}
