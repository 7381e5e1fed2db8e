package topology

import (
	"regexp"
	"slices"
	"strings"
)

// heading is the name of a column, or of an attribute in a graph.
type heading string

var (
	wordPattern = regexp.MustCompile(`[\p{L}\p{N}]+(?:/[sS]\b)?`)
	// A capital after two small letters starts a word, as in LinkSpeed, but not in kBps.
	camelPattern = regexp.MustCompile(`(\p{Ll}{2})(\p{Lu})`)
	// runTogetherPattern splits words that no change of case separates, as in srcnode, or in
	// capacitygbps, which igraph writes for capacity_gbps.
	runTogetherPattern = regexp.MustCompile(`(?i)(capacity|speed|bandwidth|\b(?:from|to|source|src|target|dst|dest|start|end|[abz]))([kmgt]bps|node|site|router|device)`)
	// multiplePattern matches "10 Gbps waves", "n x 64 kbps" and "bps, thousands", but not "1 Gbps".
	multiplePattern = regexp.MustCompile(`(?i)\b(?:[02-9]|[0-9][0-9.,]+) ?[kmgt]?(?:bps|b/s|bits?)\b|(?:\bx|[×*]) ?[0-9]|thousand|million|\b000s`)
	yearPattern     = regexp.MustCompile(`\b20[0-9][0-9]\b`)
)

func (h heading) words() []string {
	parted := runTogetherPattern.ReplaceAllString(camelPattern.ReplaceAllString(string(h), "$1 $2"), "$1 $2")
	return wordPattern.FindAllString(parted, -1)
}

// has reports whether the heading contains any of some lower-case words. It also finds one that
// is written as two, as in BandWidth.
func (h heading) has(wanted ...string) bool {
	previous := ""
	for _, word := range h.words() {
		word = strings.ToLower(word)
		if slices.Contains(wanted, word) || slices.Contains(wanted, previous+word) {
			return true
		}
		previous = word
	}
	return false
}

// core returns the heading without the words that do not tell one end from the other.
func (h heading) core() string {
	words := slices.DeleteFunc(h.words(), func(word string) bool {
		return slices.Contains([]string{"node", "site", "router", "device", "city", "pop", "endpoint", "end", "side", "name", "id"}, strings.ToLower(word))
	})
	if len(words) == 0 {
		if h.has("end") { // as in End Device, opposite Start Device
			return "end"
		}
		words = h.words()
	}
	return strings.ToLower(strings.Join(words, ""))
}

func (h heading) isFrom() bool {
	return slices.Contains([]string{"from", "source", "src", "origin", "start", "a", "node1", "site1", "nodea", "sitea"}, h.core())
}

func (h heading) isTo() bool {
	return slices.Contains([]string{"to", "target", "dst", "dest", "destination", "end", "b", "z", "node2", "site2", "nodeb", "siteb", "nodez"}, h.core())
}

// isMedium reports whether the column may name a line, as in OC-3 or 10GBASE-LR.
func (h heading) isMedium() bool { return h.has("type", "linktype", "media", "medium", "technology") }

func (h heading) isLabel() bool {
	return slices.Contains([]string{"link", "name", "id", "label", "linklabel", "circuit"}, h.core())
}

func (h heading) isUnit() bool {
	return h.has("unit", "units") && !h.has("business", "org", "organizational", "organisational", "rack") && !h.isOtherMeasure()
}

// isOtherMeasure reports whether the column has numbers with a unit that are no speeds.
func (h heading) isOtherMeasure() bool {
	return h.has("length", "distance", "delay", "latency", "cost") || h.isPrice()
}

func (h heading) isPrice() bool {
	return h.has("price", "mrc", "nrc", "usd", "eur", "gbp", "chf") ||
		h.has("rate") && h.has("monthly", "annual", "yearly", "hourly") || strings.ContainsAny(string(h), "$€£¥")
}

func (h heading) isUse() bool { return h.has("used", "usage", "load", "traffic", "error", "loss") }

func (h heading) hasSpeedWord() bool {
	return h.has("capacity", "speed", "bandwidth", "bw", "rate", "linkspeed")
}

func (h heading) namesSpeed() bool { return h.hasSpeedWord() && !h.isUnit() }

func (h heading) isSpeed() bool {
	return (h.namesSpeed() || len(h.unit()) > 2) && !h.isUse() && !h.has("cost") && !h.isPrice()
}

func (h heading) isReverse() bool { return h.has("za", "ba", "reverse", "rev", "backward", "return") }

// unit returns the unit that the heading gives, or "". Units of bytes are returned too, so
// that they are refused and not overlooked. A heading that counts in multiples of one gives none.
func (h heading) unit() string {
	if multiplePattern.MatchString(yearPattern.ReplaceAllString(string(h), "")) {
		return ""
	}
	for _, word := range slices.Backward(h.words()) {
		lower := strings.ToLower(word)
		if _, err := parseUnit(lower); err == nil && lower != "b" || strings.Contains(lower, "byte") {
			return word
		}
	}
	return ""
}

// is reports whether the heading is what a user typed to name it.
func (h heading) is(typed string) bool { return strings.EqualFold(tidy(string(h)), tidy(typed)) }
