package checker

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Redacted notes what a redaction should have left of the event with now's id.
func (in *Input) Redacted(now Content) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for i := range in.records {
		if s := &in.records[i]; s.identity == identityOf(now.ID, now.Service) {
			s.amended = new(now.digest())
		}
	}
}

func (c *check) readAmendments(ctx context.Context) error {
	c.amended, c.unseen = map[string]bool{}, map[string]bool{}
	var id, by string
	return c.each(ctx, `SELECT coalesce(event_id, record_id)::text, amended_by::text FROM audit.amendments`, []any{&id, &by}, func() {
		c.amended[id], c.unseen[id+by] = true, true
	})
}

// rewrites reports whether a record writes its key again, as each amendment may once.
func (c *check) rewrites(r *kgo.Record, e *event) bool {
	ours, _ := splitHeaders(r.Headers)
	by, marked := ours["amended-by"]
	if marked && !c.unseen[e.id+by] {
		c.Duplicated.add("%s amends event %s by %q, which is unknown or was there before", placeOf(r), e.id, by)
	}
	delete(c.unseen, e.id+by)
	return marked
}

// lastRecords holds the last record of each key, where that is of an amended event.
type lastRecords map[string]*event

func (l lastRecords) note(c *check, r *kgo.Record, e *event) {
	if delete(l, string(r.Key)); c.amended[e.id] {
		l[string(r.Key)] = e
	}
}

func (l lastRecords) compareAll(c *check) {
	for key, e := range l {
		if row := c.events[e.id]; row != nil && row.whole != e.wholeDigest(e.digest()) {
			c.Altered.add("the last record of %q differs from the row of event %s: %+v", key, e.id, e.Content)
		}
	}
}
