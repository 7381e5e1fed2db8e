package topology

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/width"

	"wayleave.dev/wayleave/internal/ledger"
)

var (
	errOutOfRange = errors.New("a capacity must be from 0 to 1P bit/s")

	speedPattern   = regexp.MustCompile(`^([-+]?)([0-9][0-9.,' ]*?|[.,][0-9]+)(?:[eE]([-+]?[0-9]{1,3}))? ?([A-Za-z][A-Za-z/ ]*)?$`)
	rangePattern   = regexp.MustCompile(`(?i)[<>~≤≥]|[0-9][a-z/ ]*(?:[-–—]|\.\.| to ) ?[0-9]`)
	carrierPattern = regexp.MustCompile(`(?i)^(OC|STS|STM)[- ]?([0-9]{1,4})c?$`)
	unitPattern    = regexp.MustCompile(`^(kilo|mega|giga|tera|gig|[kmgtp])?(bps|b/s|b/sec|bits?(?:/s|/sec|ps)?|b|b?e)?$`)
	bytesPattern   = regexp.MustCompile(`(?i:byte)|B(?:ps|/[sS](?:ec)?)?$`)
	// groupedPattern matches the digits before the decimal mark.
	groupedPattern = regexp.MustCompile(`^(?:[0-9]*|[1-9][0-9]{0,2}(?:[.,' ][0-9]{3})+)$`)
	// eitherPattern matches a number whose one mark could be decimal or for thousands.
	eitherPattern = regexp.MustCompile(`^[1-9][0-9]{0,2}[.,][0-9]{3}$`)
)

// Line rates of SONET's OC-1 and SDH's STM-1.
const (
	opticalCarrier  = 51_840 * ledger.Kbps
	transportModule = 3 * opticalCarrier
)

type speedParser struct {
	// decimalMark is 0 if the file does not show which it uses.
	decimalMark byte
	// unit is for bare numbers, and overrides the file's own.
	unit string
}

func (n *network) speedParser(options Options) (speedParser, error) {
	parser := speedParser{decimalMark: n.decimalMark, unit: options.Unit}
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
			if parts := speedPattern.FindStringSubmatch(tidy(speed.text)); parts != nil {
				seen[evidentMark(parts[2])] = true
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

// tidy makes all white space a single space.
func tidy(text string) string { return strings.Join(strings.Fields(text), " ") }

func (p speedParser) parse(c cell) (ledger.Bandwidth, error) {
	text := tidy(width.Fold.String(c.text))
	if text == "" {
		return 0, errors.New("it has no speed")
	}
	if parts := carrierPattern.FindStringSubmatch(text); parts != nil {
		level, _ := strconv.Atoi(parts[2])
		if strings.EqualFold(parts[1], "STM") {
			return ledger.Bandwidth(level) * transportModule, nil
		}
		return ledger.Bandwidth(level) * opticalCarrier, nil
	}
	parts := speedPattern.FindStringSubmatch(strings.ReplaceAll(text, "’", "'"))
	switch {
	case parts == nil && rangePattern.MatchString(text):
		return 0, fmt.Errorf("%q is a range", text)
	case parts == nil:
		return 0, fmt.Errorf("%q is not a speed", text)
	}
	sign, digits, exponent := parts[1], strings.TrimSpace(parts[2]), parts[3]
	value, err := p.parseNumber(digits, exponent)
	if err != nil {
		return 0, fmt.Errorf("%q %w", text, err)
	}

	if unit := cmp.Or(parts[4], p.unit, c.unit); unit != "" {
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
