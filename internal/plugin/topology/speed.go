package topology

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"wayleave.dev/wayleave/internal/ledger"
)

var (
	errOutOfRange = errors.New("a capacity must be from 0 to 1P bit/s")

	speedPattern  = regexp.MustCompile(`^([-+]?)([0-9][0-9.,' ]*?|[.,][0-9]+)(?:[eE]([-+]?[0-9]{1,3}))? ?([A-Za-z][A-Za-z/ ]*)?$`)
	unitPattern   = regexp.MustCompile(`^(kilo|mega|giga|tera|gig|[kmgtp])?(bps|b/s|b/sec|bits?(?:/s|/sec|ps)?|b|b?e)?$`)
	bytesPattern  = regexp.MustCompile(`(?i:byte)|B(?:ps|/[sS](?:ec)?)?$`)
	storedPattern = regexp.MustCompile(`^[0-9]+\.[0-9]+(?:[eE][-+]?[0-9]{1,3})?$`)
	// groupedPattern matches the digits before the decimal mark.
	groupedPattern = regexp.MustCompile(`^(?:[0-9]*|[1-9][0-9]{0,2}(?:[.,' ][0-9]{3})+)$`)
	// eitherPattern matches a number whose one mark could be decimal or for thousands.
	eitherPattern = regexp.MustCompile(`^[1-9][0-9]{0,2}[.,][0-9]{3}$`)
)

// maxSpeedBytes is far more than any way of writing a speed takes.
const maxSpeedBytes = 256

type speedParser struct {
	// decimalMark is 0 if the file does not show which it uses.
	decimalMark byte
	// unit is for bare numbers that have no other.
	unit string
	// storedNumbers says that a program wrote the bare numbers, with a decimal point.
	storedNumbers bool
}

func (n *network) speedParser() (speedParser, error) {
	options := n.options
	parser := speedParser{decimalMark: n.decimalMark, unit: options.Unit, storedNumbers: n.storedNumbers}
	if _, err := parseUnit(options.Unit); err != nil && options.Unit != "" {
		return parser, fmt.Errorf("--unit: %w", err)
	}
	switch options.DecimalMark {
	case ".", ",":
		parser.decimalMark = options.DecimalMark[0]
		return parser, nil
	case "":
	default:
		return parser, fmt.Errorf("--decimal-mark is %q, but must be . or ,", options.DecimalMark)
	}

	seen := map[byte]bool{}
	for _, e := range n.edges {
		for _, speed := range e.speeds {
			if !e.outOfService && (!e.speedIsLabel || speedPattern.MatchString(speed.text)) { // a label may not follow the file's number format
				seen[parser.markShown(speed.text)] = true
			}
		}
	}
	switch {
	case seen['.'] && seen[',']:
		parser.decimalMark = 0
	case seen['.']:
		parser.decimalMark = '.'
	case seen[',']:
		parser.decimalMark = ','
	}
	return parser, nil
}

// unitFor returns the unit of a bare number: the one in its own row, or else --unit, or else the one in its heading.
func (o Options) unitFor(own, headed string) string {
	if _, err := parseUnit(own); err == nil {
		return own
	}
	return cmp.Or(o.Unit, own, headed)
}

// markShown returns the decimal mark that a speed shows to be in use, or 0.
func (p speedParser) markShown(text string) byte {
	if len(text) > maxSpeedBytes || p.isStored(text) {
		return 0
	}
	if parts := speedPattern.FindStringSubmatch(cmp.Or(rateWithin(text), text)); parts != nil {
		return evidentMark(parts[2])
	}
	return 0
}

func (p speedParser) isStored(text string) bool {
	// No program stores 2.5 as 2.500, so someone typed that.
	return p.storedNumbers && storedPattern.MatchString(text) && (!eitherPattern.MatchString(text) || !strings.HasSuffix(text, "0"))
}

// evidentMark returns the decimal mark that a number shows to be in use, or 0.
func evidentMark(digits string) byte {
	last := strings.LastIndexAny(digits, ".,")
	switch {
	case last < 0 || eitherPattern.MatchString(digits):
		return 0
	case strings.Count(digits, digits[last:last+1]) == 1:
		return digits[last]
	default: // it comes twice, so the other one is decimal
		return '.' + ',' - digits[last]
	}
}

// parseRate reads a number and its unit, given the submatches of speedPattern.
func (p speedParser) parseRate(parts []string, fileUnit string) (ledger.Bandwidth, error) {
	text := parts[0]
	sign, digits, exponent := parts[1], strings.TrimSpace(parts[2]), parts[3]
	value, err := p.parseNumber(digits, exponent)
	if err != nil {
		return 0, fmt.Errorf("%q %w", text, err)
	}

	if unit := cmp.Or(parts[4], fileUnit, p.unit); unit != "" {
		scale, err := parseUnit(unit)
		if err != nil {
			return 0, fmt.Errorf("%q: %w", text, err)
		}
		value.Mul(value, big.NewRat(int64(scale), 1))
	} else if !plainlyBits(value, exponent != "") {
		return 0, fmt.Errorf("%q has no unit, which --unit can supply", text)
	}
	if sign == "-" || value.Cmp(big.NewRat(int64(ledger.MaxBandwidth), 1)) > 0 {
		return 0, fmt.Errorf("%q: %w", text, errOutOfRange)
	}
	return ledger.Bandwidth(new(big.Int).Quo(value.Num(), value.Denom()).Int64()), nil
}

// plainlyBits reports whether a bare number can only be meant as bit/s. Routers list
// speeds in kbit/s, so a number written out in full has to be very large to qualify.
func plainlyBits(value *big.Rat, scientific bool) bool {
	least := ledger.Gbps
	if scientific {
		least = ledger.Mbps
	}
	return value.Sign() == 0 || value.Cmp(big.NewRat(int64(least), 1)) >= 0
}

func (p speedParser) parseNumber(digits, exponent string) (*big.Rat, error) {
	mark := cmp.Or(evidentMark(digits), p.decimalMark)
	if eitherPattern.MatchString(digits) && exponent != "" {
		mark = digits[len(digits)-4]
	}
	if mark == 0 && eitherPattern.MatchString(digits) {
		return nil, errors.New("could have a decimal mark or a thousands separator, which --decimal-mark can settle")
	}
	whole, fraction, _ := strings.Cut(digits, string(cmp.Or(mark, '.')))
	plain := strings.NewReplacer(".", "", ",", "", "'", "", " ", "").Replace(whole)
	if len(digits) <= 64 && groupedPattern.MatchString(whole) {
		if value, ok := new(big.Rat).SetString("0" + plain + "." + fraction + "0e" + cmp.Or(exponent, "0")); ok {
			return value, nil
		}
	}
	return nil, errors.New("is not a number")
}

// parseUnit returns the bit/s in a unit such as G, Mbps or Gbit/s.
func parseUnit(unit string) (ledger.Bandwidth, error) {
	unit = strings.ReplaceAll(unit, " ", "")
	if bytesPattern.MatchString(unit) {
		return 0, fmt.Errorf("%s may mean bytes; write it in bits, as in Gbit/s", unit)
	}
	parts := unitPattern.FindStringSubmatch(strings.ToLower(unit))
	if parts == nil || parts[1] == "" && (parts[2] == "" || strings.HasSuffix(parts[2], "e")) {
		return 0, fmt.Errorf("%q is not a unit of speed, such as Mbps or G", unit)
	}
	scale := ledger.Bandwidth(1)
	if parts[1] != "" {
		for range strings.IndexByte("kmgtp", parts[1][0]) + 1 {
			scale *= 1000
		}
	}
	return scale, nil
}
