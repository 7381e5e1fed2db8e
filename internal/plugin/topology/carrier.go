package topology

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"wayleave.dev/wayleave/internal/ledger"
)

// Line rates of SONET's OC-1 and SDH's STM-1.
const (
	opticalCarrier  = 51_840 * ledger.Kbps
	transportModule = 3 * opticalCarrier
)

// carrierNames matches the name of a line that has a fixed rate, in any case.
const carrierNames = `(?:pos|atm|sdh|sonet|ch|c)?(?:oc|sts|stm)[- ]?[0-9]{1,4}(?:-[0-9]{1,3}c|[ceo])?` +
	`|(?:ds|[te])[- ]?[0-9]c?` +
	`|[0-9]{1,4}(?:\.[0-9])? ?g?-?base(?:-?[a-z]{1,2}m?[0-9]{0,2})?` +
	`|(?:(?:one|ten|twenty[- ]?five|forty|fifty|(?:one|two|four|eight)?[- ]?hundred)[- ]?)?(?:gig(?:abit)?[- ]?e(?:th(?:ernet)?)?|gb?e)` +
	`|fast[- ]?e(?:th(?:ernet)?)?|fe`

var (
	opticalPattern = regexp.MustCompile(`(oc|sts|stm)([0-9]+)`)
	// concatenationPattern matches the end of STM-4-4c, which leaves the line rate as it is.
	concatenationPattern = regexp.MustCompile(`([0-9])-[0-9]+c$`)
	basePattern          = regexp.MustCompile(`^([0-9.]+)(g?)base`)
	ethernetPattern      = regexp.MustCompile(`^(.*?)(?:gig|gb?e$)`)
	// shortNamePattern matches names such as E1, which could also be the name of a building or an edge.
	shortNamePattern = regexp.MustCompile(`(?i)^(?:[te][- ]?[0-9]+|[gf]e)$`)

	withoutJoiners = strings.NewReplacer("-", "", " ", "")
)

// plesiochronous has the line rates of ITU-T G.703 and of the North American hierarchy.
var plesiochronous = map[string]ledger.Bandwidth{
	"ds0": 64 * ledger.Kbps,
	"ds1": 1544 * ledger.Kbps, "t1": 1544 * ledger.Kbps, "ds1c": 3152 * ledger.Kbps, "t1c": 3152 * ledger.Kbps,
	"ds2": 6312 * ledger.Kbps, "t2": 6312 * ledger.Kbps,
	"ds3": 44_736 * ledger.Kbps, "t3": 44_736 * ledger.Kbps,
	"ds4": 274_176 * ledger.Kbps, "t4": 274_176 * ledger.Kbps,
	"e1": 2048 * ledger.Kbps, "e2": 8448 * ledger.Kbps, "e3": 34_368 * ledger.Kbps, "e4": 139_264 * ledger.Kbps,
}

// gigabits has the numbers that routers spell out, as in TenGigE.
var gigabits = map[string]ledger.Bandwidth{
	"": 1, "one": 1, "ten": 10, "twentyfive": 25, "forty": 40, "fifty": 50,
	"hundred": 100, "onehundred": 100, "twohundred": 200, "fourhundred": 400, "eighthundred": 800,
}

// carrierRate returns the rate of a name that carrierNames matches, or 0 if there is no such line.
func carrierRate(name string) ledger.Bandwidth {
	name = withoutJoiners.Replace(concatenationPattern.ReplaceAllString(strings.ToLower(name), "$1"))
	if parts := basePattern.FindStringSubmatch(name); parts != nil {
		unit := ledger.Mbps
		if parts[2] != "" {
			unit = ledger.Gbps
		}
		whole, tenths, _ := strings.Cut(parts[1], ".")
		rate, _ := strconv.Atoi(whole + cmp.Or(tenths, "0"))
		return ledger.Bandwidth(rate) * unit / 10
	}
	if parts := opticalPattern.FindStringSubmatch(name); parts != nil {
		level, _ := strconv.Atoi(parts[2])
		if parts[1] == "stm" { // STM-0 is OC-1
			return max(ledger.Bandwidth(level)*transportModule, opticalCarrier)
		}
		return ledger.Bandwidth(level) * opticalCarrier
	}
	if strings.HasPrefix(name, "fast") || name == "fe" {
		return 100 * ledger.Mbps
	}
	if parts := ethernetPattern.FindStringSubmatch(name); parts != nil {
		return gigabits[parts[1]] * ledger.Gbps
	}
	return plesiochronous[name]
}
