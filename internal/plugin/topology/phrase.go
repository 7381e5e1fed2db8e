package topology

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/width"

	"wayleave.dev/wayleave/internal/ledger"
)

// rateWords matches a number with a unit among other words. There, a unit of one letter has
// to be a capital, since "100m" is a length. A space separates thousands only before a zero, since "port 2 100G" is not 2100G.
const rateWords = `(?:[1-9][0-9]{0,2} 0[0-9]{2}(?: [0-9]{3})*|[0-9]+(?:[.,'][0-9]+)*)[- ]?` +
	`(?:(?i:(?:kilo|mega|giga|tera|[kmgt])?(?:bits?(?:/s(?:ec)?|ps)?|bps|b/s(?:ec)?|bytes?(?:/s)?)` +
	`|gig(?:abit)?[- ]?e(?:th(?:ernet)?)?|gig|[gt]b?e|[kmgt]b)|[kKMGT])`

var (
	numberPattern = regexp.MustCompile(`^[-+]?[0-9][0-9.,' ]*(?:[eE][-+]?[0-9]+)?$`)
	ratePattern   = regexp.MustCompile(`\b` + rateWords + `\b`)
	// termPattern has the group 1 for a carrier's name, and otherwise matches a rate.
	termPattern  = regexp.MustCompile(`\b(?:((?i:` + carrierNames + `))|` + rateWords + `)\b`)
	rangePattern = regexp.MustCompile(`(?i)[<>~≤≥]|[0-9][a-z/ ]*(?:[-–—]|\.\.| to ) ?[0-9]`)
	// bundlePatterns match the count in 2x10G and n*E1, and in 10GEx24. countPattern matches that in "4 E1".
	bundlePatterns = []*regexp.Regexp{regexp.MustCompile(`(?i)\b([0-9]{1,4}|n) ?[x×*] ?`), regexp.MustCompile(`(?i) ?[x×*] ?([0-9]{1,4}|n)\b`)}
	countPattern   = regexp.MustCompile(`^[0-9]+ E[1-4]$`)
	// asidePattern matches what only looks like a qualifier: transceivers, lengths, wavelengths, years, layers and media.
	asidePattern = regexp.MustCompile(`(?i)\b(?:[qo]?sfp(?:[0-9]{2,3}|\+|p)?|cfp[248]|(?:[sledfz]r|[cp]wdm|psm)[0-9]{1,2}|[0-9]+ ?[kn]m|` +
		`(?:since|in) (?:19|20)[0-9]{2}|(?:level|layer|l) ?[123]|(?:each|per) (?:way|direction)|over [a-z]+)(?:\b|$| )`)
	// fractionPattern matches the start of .5G, of which the rest would be mistaken for a rate.
	fractionPattern = regexp.MustCompile(`(?:^|[ (])[.,][0-9]`)
	// qualifierPattern matches what makes a speed beside it something other than the capacity.
	qualifierPattern = regexp.MustCompile(`(?i)[\p{N}+*×?%<>~≤≥]|^-|(?-i:\bB(?:/s|ps)\b)|\b(?:x|up ?to|max\w*|min|minimum|at least|over|under|above|below|less|more|` +
		`about|approx\w*|ca|circa|between|or|half|dual|double|twin|triple|quad|two|three|four|five|six|seven|eight|nine|twelve|twenty|bytes?|multiple|several|frac\w*|sub ?rate|` +
		`bundle\w*|bonded|lag|each|per|not|no|was|ex|former\w*|upgrad\w*|burst\w*|lte|cellular|mobile|wi-?fi)\b`)
	// linePattern matches the words that show a short name such as E1 to be a line's.
	linePattern = regexp.MustCompile(`(?i)^(?:[^\p{L}]|leased|lines?|links?|circuit|carrier|trunk|atm|pdh|tdm|mpls|pri|frame|relay|wan|dedicated|private|microwave|radio|serial|backup|clear|channel|fib(?:er|re)|copper)*$`)

	plainMarks      = strings.NewReplacer("’", "'", "\u2010", "-", "\u2011", "-", "–", "-")
	spelledEthernet = regexp.MustCompile(`(?i)gig(?:abit)?[- ]?e(?:th(?:ernet)?)?$`)

	errNoSpeed  = errors.New("it has no speed")
	errNotSpeed = errors.New("is not a speed")
	errRange    = errors.New("is a range")
)

// reading is a speed that was understood.
type reading struct {
	rate ledger.Bandwidth
	// carrier is the rate of a line that is named beside the stated rate, or 0.
	carrier ledger.Bandwidth
	// shortName is set if the rate rests on a name such as E1 alone.
	shortName string
}

// bundleError is several lines written as one. Whether one flow can use them all depends on
// how they are joined, so their sum is not assumed.
type bundleError struct {
	text string
	// total is 0 if the count is not given.
	total ledger.Bandwidth
}

func (e bundleError) Error() string {
	return fmt.Sprintf("%q is not a speed but a bundle; write its total, or one link for each member", e.text)
}

// parse reads a number, or a phrase with a rate, a carrier's name or both.
func (p speedParser) parse(c cell) (reading, error) {
	if len(c.text) > maxSpeedBytes {
		return reading{}, fmt.Errorf("%.40q... %w", c.text, errNotSpeed)
	}
	text := plainMarks.Replace(tidy(width.Fold.String(c.text)))
	if text == "" {
		return reading{}, errNoSpeed
	}
	if p.isStored(text) {
		// A spreadsheet keeps 15 digits, and what follows them is the noise of binary fractions.
		value, _ := strconv.ParseFloat(text, 64)
		text, p.decimalMark = strconv.FormatFloat(value, 'g', 15, 64), '.'
	}
	if countPattern.MatchString(text) {
		return reading{}, bundleError{text: text}
	}
	parts := speedPattern.FindStringSubmatch(text)
	if parts == nil {
		return p.parsePhrase(text)
	}
	rate, err := p.parseRate(parts, c.unit)
	if err != nil && !errors.Is(err, errOutOfRange) {
		if r, phraseErr := p.parsePhrase(text); phraseErr == nil { // as in "10G fibre"
			return r, nil
		}
	}
	return reading{rate: rate}, err
}

func (p speedParser) parsePhrase(text string) (reading, error) {
	r, err := p.parseTerms(text)
	if !errors.Is(err, errNotSpeed) {
		return r, err
	}
	for _, pattern := range bundlePatterns {
		count := pattern.FindStringSubmatch(text)
		if count == nil {
			continue
		}
		if member, err := p.parseTerms(strings.Replace(text, count[0], " ", 1)); err == nil {
			members, _ := strconv.Atoi(count[1])
			if members == 1 {
				return member, nil
			}
			return reading{}, bundleError{text, min(member.rate, ledger.MaxBandwidth/2) * ledger.Bandwidth(members)}
		}
	}
	// The hyphen in a carrier's name makes no range.
	if rangePattern.MatchString(termPattern.ReplaceAllString(text, "1")) {
		return reading{}, fmt.Errorf("%q %w", text, errRange)
	}
	return r, err
}

// parseTerms reads the rates and the carriers' names in a phrase. A rate wins over a name.
func (p speedParser) parseTerms(text string) (reading, error) {
	notSpeed := fmt.Errorf("%q %w", text, errNotSpeed)
	words := strings.ReplaceAll(text, "_", " ")
	terms := termPattern.FindAllStringSubmatch(words, -1)
	rest := strings.TrimRight(asidePattern.ReplaceAllString(termPattern.ReplaceAllString(words, " "), " "), " ")
	if len(terms) == 0 || qualifierPattern.MatchString(rest) || fractionPattern.MatchString(words) {
		return reading{}, notSpeed
	}
	rates, carriers, err := p.termRates(terms)
	if err != nil {
		return reading{}, err
	}
	isShort := len(terms) == 1 && shortNamePattern.MatchString(terms[0][0])
	switch {
	case slices.Contains(carriers, 0) || isShort && !linePattern.MatchString(rest):
		return reading{}, notSpeed
	case len(rates) > 1 || len(carriers) > 1 && len(rates) == 0:
		return reading{}, fmt.Errorf("%q %w, or more than one speed", text, errRange)
	case len(rates) == 1 && len(carriers) > 0:
		return reading{rate: rates[0], carrier: carriers[0]}, nil
	case len(rates) == 1:
		return reading{rate: rates[0]}, nil
	case isShort:
		return reading{rate: carriers[0], shortName: terms[0][0]}, nil
	}
	return reading{rate: carriers[0]}, nil
}

// termRates returns the different rates that submatches of termPattern state, and those that they name.
func (p speedParser) termRates(terms [][]string) (rates, carriers []ledger.Bandwidth, err error) {
	var numbers []string
	for _, term := range terms {
		if term[1] != "" {
			carriers = append(carriers, carrierRate(term[1]))
		} else {
			numbers = append(numbers, withoutJoiners.Replace(spelledEthernet.ReplaceAllString(term[0], "G")))
		}
	}
	for _, text := range numbers {
		parts := speedPattern.FindStringSubmatch(text)
		if parts == nil {
			return nil, nil, fmt.Errorf("%q %w", text, errNotSpeed)
		}
		rate, err := p.parseRate(parts, "")
		// In "T1 1.544 Mbps" and "T1 1,544 kbps", the line shows what the mark is.
		for _, mark := range []byte(".,") {
			if other, _ := (speedParser{decimalMark: mark}).parseRate(parts, ""); len(carriers) > 0 && agree(other, carriers[0]) {
				rate, err = other, nil
			}
		}
		if err != nil {
			return nil, nil, err
		}
		rates = append(rates, rate)
	}
	return slices.Compact(rates), slices.Compact(carriers), nil
}

// rateWithin returns the first rate in a phrase, or "" if the text is no phrase or has none.
func rateWithin(text string) string {
	if speedPattern.MatchString(text) {
		return ""
	}
	return ratePattern.FindString(text)
}

// containsSpeed reports whether a rate or a carrier's name is anywhere in a text.
func containsSpeed(text string) bool {
	return termPattern.MatchString(text[:min(len(text), maxLabelBytes)])
}

func startsWithSpeed(text string) bool {
	at := termPattern.FindStringIndex(text[:min(len(text), maxSpeedBytes)])
	return at != nil && at[0] == 0
}

// isOnlySpeed reports whether a cell is a speed with no other word, and not an ambiguous name such as E1.
func isOnlySpeed(text string) bool {
	return text != "" && len(text) <= maxSpeedBytes && termPattern.FindString(text) == text && !shortNamePattern.MatchString(text) &&
		strings.ContainsAny(text, "0123456789")
}

// mentionsSpeed reports whether a cell gives a speed, even one that is refused as a range or a bundle.
func mentionsSpeed(text string) bool {
	_, err := speedParser{decimalMark: '.'}.parse(cell{text: text})
	return err == nil || errors.As(err, new(bundleError)) || ratePattern.MatchString(text[:min(len(text), maxSpeedBytes)])
}
