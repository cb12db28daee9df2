package deadletter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

// Group is the dead letters that have one cause and one service.
type Group struct {
	// ID names the group by its newest letter, and a checksum of what else than that letter's record
	// decides its group. So an id holds nothing erasable, and never comes to mean another group.
	ID     string         `json:"id"`
	Reason schemas.Reason `json:"reason"`
	// Value is what was refused, as the newest letter spells it, and Message is that letter's.
	Value   string `json:"value,omitempty"`
	Message string `json:"message"`
	// A group has either a service or a topic.
	Service string `json:"service,omitempty"`
	Topic   string `json:"topic,omitempty"`
	// Decoded is false if the records could not be read, so that their service is unknown.
	Decoded        bool      `json:"decoded"`
	Count          int64     `json:"count"`
	Waiting        int64     `json:"waiting"`
	Retrying       int64     `json:"retrying"`
	FirstRefusedAt time.Time `json:"firstRefusedAt"`
	LastRefusedAt  time.Time `json:"lastRefusedAt"`

	key    groupKey
	newest rank
}

// add counts a letter. It copies decoded text, which shares its memory with the whole record.
func (g *Group) add(letter *event.DeadLetter, d description) {
	first := g.Count == 0
	if first {
		g.key, g.Reason, g.Topic, g.Decoded = d.key, letter.Reason, d.key.topic, d.key.decoded
		g.key.value, g.key.service = strings.Clone(d.key.value), strings.Clone(d.key.service)
		g.Service = strings.Clone(query.Truncate(d.service, maxShownBytes))
	}
	if first || letter.RefusedAt.Before(g.FirstRefusedAt) {
		g.FirstRefusedAt = letter.RefusedAt
	}
	if at := rankOf(letter); first || at.compare(g.newest) < 0 {
		g.newest, g.LastRefusedAt, g.Message = at, letter.RefusedAt, letter.Message
		g.Value = strings.Clone(query.Truncate(d.value, maxShownBytes))
	}
	switch g.Count++; letter.State {
	case event.StateWaiting:
		g.Waiting++
	case event.StateRetrying:
		g.Retrying++
	}
}

// finish gives the group its id, once it has all its letters.
func (g *Group) finish() { g.ID = g.newest.RecordID.String() + "." + g.checksum() }

func (g *Group) checksum() string {
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %t %s", g.key.reason, g.key.decoded, g.key.cause)))
}

func (g *Group) rank() rank {
	r := g.newest
	r.Count = g.Count
	return r
}

func parseGroupID(id string) (recordID uuid.UUID, checksum string, err error) {
	letter, checksum, _ := strings.Cut(id, ".")
	if recordID, err = uuid.Parse(letter); err != nil || len(checksum) != 2*crc32.Size {
		return recordID, "", &filter.Error{Name: "group", Problem: "must be the id of a group, as the list of groups gives it"}
	}
	return recordID, checksum, nil
}

// ErrGroupGone is returned for a group whose id no longer says which letters it has.
var ErrGroupGone = errors.New("the dead letter that names this group is gone, has another cause now, or was decoded with other registry settings: list the groups again")

func (s *scan) findGroup(ctx context.Context, id string) (*Group, error) {
	recordID, checksum, err := parseGroupID(id)
	if err != nil {
		return nil, err
	}
	g, err := s.groupOf(ctx, recordID)
	if g == nil || g.checksum() != checksum {
		return nil, cmp.Or(err, ErrGroupGone)
	}
	return g, nil
}

// mostGroups bounds the memory that a producer can take by sending a new word in each record.
const mostGroups = 20_000

// GroupListing is the result of Groups.
type GroupListing struct {
	Groups     []*Group `json:"groups"`
	NextCursor *string  `json:"nextCursor"`
	// Total counts the letters, and TotalGroups the groups, of all pages.
	Total       int64    `json:"total"`
	TotalGroups int64    `json:"totalGroups"`
	Warnings    []string `json:"warnings,omitempty"`
}

// Groups returns a page of the groups of the letters that List would return, largest first.
func (r Reader) Groups(ctx context.Context, c Criteria, states []string, page Page) (*GroupListing, error) {
	matching, err := c.inStates(states)
	if err != nil {
		return nil, err
	}
	after, err := parseCursor(page.Cursor, true)
	if err != nil {
		return nil, err
	}
	s, err := r.newScan(ctx, c)
	if err != nil {
		return nil, err
	}
	l, groups, leftOut := &GroupListing{Groups: []*Group{}}, map[groupKey]*Group{}, 0
	if err := s.each(ctx, matching, func(letter *event.DeadLetter, d description) {
		l.Total++
		if g := groups[d.key]; g != nil {
			g.add(letter, d)
		} else if len(groups) < mostGroups {
			g = new(Group)
			g.add(letter, d)
			groups[g.key] = g
		} else {
			leftOut++
		}
	}); err != nil {
		return nil, err
	}
	for _, g := range groups {
		if l.TotalGroups++; after.precedes(g.rank()) {
			l.Groups = append(l.Groups, g)
		}
	}
	slices.SortFunc(l.Groups, func(a, b *Group) int { return a.rank().compare(b.rank()) })
	l.Groups, l.NextCursor = cutPage(l.Groups, page.size(), (*Group).rank)
	for _, g := range l.Groups {
		g.finish()
	}

	l.Warnings, err = r.Warnings(ctx, c)
	if r.Decoder == nil && !slices.Contains(l.Warnings, noRegistry) {
		l.Warnings = append(l.Warnings, noRegistry)
	}
	if leftOut > 0 {
		l.Warnings = append(l.Warnings, fmt.Sprintf("there are more than %d groups, and %d dead letters are in none that is listed: narrow the list by reason, topic or time", mostGroups, leftOut))
	}
	return l, err
}

// Print writes the groups as a table.
func (l *GroupListing) Print(out io.Writer) error {
	if l.Total == 0 {
		_, err := fmt.Fprintln(out, "No dead letters match.")
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "GROUP\tCOUNT\tSERVICE\tREASON\tVALUE\tNEWEST MESSAGE")
	for _, g := range l.Groups {
		_, _ = fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\n", g.ID, g.Count, terminal.Printable(cmp.Or(g.Service, "("+g.Topic+")")),
			terminal.Printable(string(g.Reason)), terminal.Printable(cmp.Or(g.Value, "-")), terminal.Printable(g.Message))
	}
	return table.Flush()
}
