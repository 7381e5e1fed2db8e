package topology

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"wayleave.dev/wayleave/internal/ledger"
)

func TestSpeeds(t *testing.T) {
	const G, M, k = ledger.Gbps, ledger.Mbps, ledger.Kbps
	for want, texts := range map[ledger.Bandwidth][]string{
		0:             {"0"},
		64 * k:        {"DS0", "64 kbit/s"},
		1544 * k:      {"T1", "T-1", "DS1", "ds-1", "T1 leased line", "T1 MPLS", "T1 1.544 Mbps", "T1 (1,544 kbps)"},
		2048 * k:      {"E1", "E-1"},
		34_368 * k:    {"E3", "ATM E3"},
		44_736 * k:    {"T3", "DS-3", "DS 3", "T3/DS3"},
		45 * M:        {"45 Mbps DS-3", "DS3 (45M)", "T3 - 45 Mbps"},
		100 * M:       {"FE", "Fast Ethernet", "100BASE-TX", "100baseT"},
		155 * M:       {"155 Mbps OC-3", "OC-3 155Mbps", "STM-1 (155 Mbit/s)", "OC3/155M"},
		155_520 * k:   {"stm-1", "OC3c", "STS-3c", "ATM OC-3", "OC-3/STM-1", "OC\u20113"},
		500 * M:       {".5G", "GigE 500 Mbps"},
		622_080 * k:   {"STM-4-4c", "OC–12"},
		G:             {"1gb/s", "GigE", "GE", "GbE", "1GE", "Gigabit Ethernet", "1000BASE-T", "1000Base-LX", "1 GigE", "1 000 Mbps (fibre)", "fibre 1\u202f000\u202f000 kbit/s"},
		1250 * M:      {"1,25E+09"},
		2488 * M:      {"2.488E+09"},
		2_488_320 * k: {"OC48/STM16", "POS OC-48", "POS-OC48", "SDH STM-16"},
		2500 * M:      {"2.5 Gbit/s", "2,5\u00a0Gbit/s", "２．５Ｇ", "2.5GBASE-T"},
		9_953_280 * k: {"OC-192c", "STM-64"},
		10 * G: {
			"10G", "10 Gbps", "10 GBPS", "1e10", "10000000000.0", "10GE", "10GigE", "10-GigE", "10 Gigabit Ethernet", "TenGigE",
			"10GBASE-LR", "10G LAN PHY", "10G SFP+", "10G, 80 km", "1x10G", "10 Gbps DWDM",
		},
		100 * G: {"100GbE", "100GBASE-LR4", "HundredGigE", "100G QSFP28"},
	} {
		for _, text := range texts {
			if got, err := (speedParser{}).parse(cell{text: text}); got.rate != want || err != nil {
				t.Errorf("%q: got %s, %v, want %s", text, got.rate, err, want)
			}
		}
	}
	for c, want := range map[cell]ledger.Bandwidth{
		{"100", "Mbps"}: 100 * M, {"1G", "Mbps"}: G, {"1,200,000", "mbps"}: 1200 * G, {"1.200.000,5", "M"}: 1_200_000_500_000,
		{"10 000", "M"}: 10 * G, {"10'000", "M"}: 10 * G, {"T1", "Gbps"}: 1544 * k,
	} {
		if got, err := (speedParser{}).parse(c); got.rate != want || err != nil {
			t.Errorf("%q: got %s, %v, want %s", c, got.rate, err, want)
		}
	}
}

func TestRefusedSpeeds(t *testing.T) {
	for want, texts := range map[string][]string{
		"no speed":     {""},
		"no unit":      {"100", "155000000", "1e2"},
		"not a speed":  {"Red", "E7", "up to 10G", "fractional T1", "Building E1", "Ethernet", "10 \u212abps"},
		"bundle":       {"2x10G", "10GEx24", "4 × 100 Gbps", "nxE1", "2*STM-1", "4 E1"},
		"range":        {"2-34 Mbit/s", "1G - 10G", "<10 Gbps", "OC-3 to OC-12", "T1/E1", "1G/10G"},
		"bytes":        {"10 GB/s", "10 MBps", "1 gigabyte"},
		"thousands":    {"1,000 M", "2.500G"},
		"not a number": {"1,2,3G", "10 20G"},
		"from 0 to 1P": {"-1G", "2P", "1e999"},
		"not a unit":   {"10 km"},
	} {
		for _, text := range texts {
			if got, err := (speedParser{}).parse(cell{text: text}); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("%q: got %s, %v, want an error that says %q", text, got.rate, err, want)
			}
		}
	}
}

func TestAStatedRateWinsOverTheLineBesideIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		megabits := rapid.IntRange(1, 999).Draw(t, "megabits")
		rate := fmt.Sprint(megabits, rapid.SampledFrom([]string{"M", " Mbps", "Mb/s", " Mbit/s"}).Draw(t, "unit"))
		line := rapid.SampledFrom([]string{"T1", "E3", "DS-3", "OC-3", "POS OC-48c", "STM-16", "10GBASE-LR"}).Draw(t, "line")
		shape := rapid.SampledFrom([]string{"%s %s", "%s (%s)", "%s, %s", "%s - %s", "%s/%s"}).Draw(t, "shape")
		for _, text := range []string{fmt.Sprintf(shape, rate, line), fmt.Sprintf(shape, line, rate)} {
			if got, err := (speedParser{}).parse(cell{text: text}); got.rate != ledger.Bandwidth(megabits)*ledger.Mbps || err != nil {
				t.Fatalf("%q: got %s, %v", text, got.rate, err)
			}
		}
	})
}
