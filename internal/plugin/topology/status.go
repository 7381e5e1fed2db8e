package topology

import (
	"regexp"
	"slices"
	"strings"
)

// A status may go on with a date or a remark. Any other word could change its meaning, as in
// "planned maintenance".
const statusRemark = `(?:[^\p{L}]*| ?\(.*| (?:in|on|for|since|by|as of|q[1-4])\b.*)$`

// plannedRemark is a date only, since a link that is "planned for removal" is in service.
const plannedRemark = `(?:[^\p{L}]|\b(?:in|on|for|by|q[1-4]|h[12]|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec(?:ember)?\b)[a-z]*)\b)*$`

const plannedWords = `planned|planning|proposed|future|ordered|on order|pending|provisioning|under construction`

var (
	plannedPattern   = regexp.MustCompile(`^(?:` + plannedWords + `)`)
	inServicePattern = regexp.MustCompile(`^(?:active|activated|up|ok|live|lit|in (?:service|use|production|operation)|inservice|` +
		`prod|production|operational|operating|online|enabled|connected|installed|provisioned|commissioned|deployed|current|existing|` +
		`running|working|standby|backup)` + statusRemark)
	outOfServicePattern = regexp.MustCompile(`^(?:` + plannedWords + `)` + plannedRemark + `|^(?:decommissioned|retired|down/down)\b|` +
		`^(?:de ?comm?(?:ed|ission)?|removed|deleted|dismantled|` +
		`disconnected|cancell?ed|terminated|ceased|expired|closed|abandoned|obsolete|archived|de ?provisioned|deactivated|` +
		`inactive|disabled|suspended|offline|failed|(?:admin(?:istratively)? )?down|shut ?(?:down)?|out of (?:service|use|order)|oos|` +
		`not? ?(?:yet )?(?:active|in service|in use|connect(?:ed)?|installed|operational))` + statusRemark)

	// statusHeadingPattern matches the status of the link itself, and not that of its billing or its routing.
	statusHeadingPattern = regexp.MustCompile(`^(?:(?:link|circuit|line|cable|connection|port|interface|if|service|admin|administrative|` +
		`oper|operational|current|provisioning|install|lifecycle) ?)*(?:status|state|lifecycle)$`)
	activeHeadingPattern  = regexp.MustCompile(`^(?:is ?)?(?:active|enabled|live|operational|in ?service|in ?use)$`)
	retiredHeadingPattern = regexp.MustCompile(`^(?:is ?)?(?:decommissioned|retired|disabled|deleted|inactive|planned)$`)

	joinersToSpaces = strings.NewReplacer("-", " ", "_", " ")

	yesWords = []string{"yes", "y", "true", "1", "x"}
	noWords  = []string{"no", "n", "false", "0"}
)

// statusColumn is a column or an attribute that may say whether a link is in service.
type statusColumn struct {
	column int
	name   heading
	// decides is false if the column may describe something else, such as billing. It then only causes a note.
	decides bool
	// yesIsOut is for a heading such as Decommissioned.
	yesIsOut bool
	// isCoded is for a heading such as Status, or In use, below which a digit could mean anything.
	isCoded bool
	// keepsPlanned is for the Topology Zoo's LinkStatus. It copies the legend of an old map,
	// whose planned links are part of the published topology.
	keepsPlanned bool
}

func findStatuses(headings []heading, options Options) ([]statusColumn, error) {
	named, err := findColumn(headings, "--status-column", options.StatusColumn, func(heading) bool { return false })
	if err != nil || options.AnyStatus {
		return nil, err
	}
	var found []statusColumn
	for i, h := range headings {
		words := strings.ToLower(strings.Join(h.words(), " "))
		s := statusColumn{column: i, name: h, yesIsOut: retiredHeadingPattern.MatchString(words)}
		s.isCoded = h.has("status", "state", "use", "planned")
		if named != absent {
			if s.decides = true; i == named {
				return []statusColumn{s}, nil
			}
			continue
		}
		s.decides = s.yesIsOut || statusHeadingPattern.MatchString(words) || activeHeadingPattern.MatchString(words)
		s.keepsPlanned = h == "LinkStatus"
		if len(found) < maxColumnsOfAKind && (s.decides || h.has("status", "note", "notes", "comment", "comments", "remark", "remarks")) {
			found = append(found, s)
		}
	}
	return found, nil
}

// verdict is what a status says of its link.
type verdict int

const (
	inService verdict = iota
	unknownStatus
	perhapsOut
	outOfService
)

func (s statusColumn) read(text string) verdict {
	text = tidy(joinersToSpaces.Replace(strings.ToLower(text[:min(len(text), maxSpeedBytes)])))
	isCode := s.isCoded && len(text) == 1 && (s.name.has("status", "state") || numberPattern.MatchString(text))
	isYes, isNo := !isCode && slices.Contains(yesWords, text), !isCode && slices.Contains(noWords, text)
	isOut := outOfServicePattern.MatchString(text)
	switch {
	case isOut && (!s.decides || s.keepsPlanned && plannedPattern.MatchString(text)):
		return perhapsOut
	case text == "" || !s.decides:
		return inService
	case isOut || (isYes || isNo) && isYes == s.yesIsOut:
		return outOfService
	case isYes || isNo || inServicePattern.MatchString(text):
		return inService
	}
	return unknownStatus
}

var statusNotes = map[verdict]string{
	unknownStatus: "kept %d link(s) whose status is not a known one; remove any that are not in service",
	perhapsOut:    "kept %d link(s) that may not be in service; to give them no capacity, name the column with --status-column",
	outOfService:  "gave a capacity of 0 to %d link(s) that are not in service; --any-status gives them their speed",
}

// isOutOfService reports whether an edge's status says that it is out of service. It notes such an edge, and
// any whose status is unclear.
func (n *network) isOutOfService(e edge, get fields) bool {
	worst, source := inService, statusColumn{}
	for _, s := range n.statuses {
		if v := s.read(get(s.column)); v > worst {
			worst, source = v, s
		}
	}
	if worst != inService {
		n.notes.add(statusNotes[worst], "%.200s: %s is %.80q", e, source.name, get(source.column))
	}
	return worst == outOfService
}
