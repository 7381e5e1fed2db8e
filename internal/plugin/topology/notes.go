package topology

import (
	"fmt"
	"strconv"
	"strings"
)

// maxListed is how many edges a message names before it counts the rest.
const maxListed = 20

// listing is the lines below a message.
type listing struct {
	count int
	first []string
}

func (l *listing) addf(format string, args ...any) {
	if l.count++; l.count <= maxListed {
		l.first = append(l.first, fmt.Sprintf(format, args...))
	}
}

func (l *listing) String() string {
	text := "\n  " + strings.Join(l.first, "\n  ")
	if l.count > maxListed {
		text += fmt.Sprintf("\n  and %d more", l.count-maxListed)
	}
	return text
}

// notes gathers similar remarks under one title, so that a large file gives a few short notes.
type notes struct {
	titles   []string
	listings map[string]*listing
}

// say adds a note with nothing listed below it.
func (n *notes) say(format string, args ...any) {
	n.titles = append(n.titles, fmt.Sprintf(format, args...))
}

// add lists something under a title, whose first %d stands for the count.
func (n *notes) add(title, format string, args ...any) {
	if n.listings == nil {
		n.listings = map[string]*listing{}
	}
	if n.listings[title] == nil {
		n.titles, n.listings[title] = append(n.titles, title), &listing{}
	}
	n.listings[title].addf(format, args...)
}

func (n *notes) flush(note func(string)) {
	for _, title := range n.titles {
		if l := n.listings[title]; l != nil {
			title = strings.Replace(title, "%d", strconv.Itoa(l.count), 1) + ":" + l.String()
		}
		note(title)
	}
}

// quoted lists headings or cells for a message, and stays short however many there are.
func quoted[Text ~string](texts []Text) string {
	const most = 40
	list := fmt.Sprintf("%.80q", texts[:min(len(texts), most)])
	if len(texts) > most {
		list += fmt.Sprintf(" and %d more", len(texts)-most)
	}
	return list
}
