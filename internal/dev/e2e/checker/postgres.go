package checker

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"
)

// stored is a row of audit.events.
type stored struct {
	whole     digest
	content   digest
	micros    int64
	published int
}

// letter is a row of audit.dead_letters.
type letter struct {
	Place
	raw                             digest
	erased                          bool
	reason, message, state, eventID string
	retries, published              int
}

func (c *check) each(ctx context.Context, sql string, into []any, fn func()) error {
	rows, err := c.DB.Query(ctx, sql)
	if err == nil {
		_, err = pgx.ForEachRow(rows, into, func() error { fn(); return nil })
	}
	return err
}

func (c *check) readEvents(ctx context.Context) error {
	var e event
	return c.each(ctx, `SELECT event_id::text, coalesce(original_event_id, ''), event_time, ingested_at,
			source_type, coalesce(source_id, ''), source_meta, action, target_type, coalesce(target_id, ''), target_meta,
			detail, extra, coalesce(service, ''), coalesce(outcome, ''), coalesce(result_code, ''), coalesce(message, ''),
			coalesce(trace_id, ''), coalesce(span_id, ''), coalesce(category, ''), coalesce(severity, ''), escaped,
			kafka_topic, kafka_partition, kafka_offset, coalesce(schema_id, 0), coalesce(schema_guid, '')
		FROM audit.events`,
		[]any{
			&e.id, &e.ID, &e.Time, &e.ingested,
			&e.SourceType, &e.SourceID, &e.SourceMeta, &e.Action, &e.TargetType, &e.TargetID, &e.TargetMeta,
			&e.Detail, &e.Extra, &e.Service, &e.Outcome, &e.ResultCode, &e.Message,
			&e.TraceID, &e.SpanID, &e.Category, &e.Severity, &e.Escaped,
			&e.Topic, &e.Partition, &e.Offset, &e.schemaID, &e.schemaGUID,
		},
		func() { c.noteEvent(&e); e = event{} })
}

func (c *check) noteEvent(e *event) {
	if c.events[e.id] != nil {
		c.Duplicated.add("event %s is in audit.events again, from %s", e.id, e.Place)
		return
	}
	content := e.digest()
	c.events[e.id] = &stored{whole: e.wholeDigest(content), content: content, micros: e.Time.UnixMicro()}
	if e.Topic == c.Internal && e.Service == "auditsink" {
		c.OwnEvents++
		return
	}
	c.Events++
	i := c.in.find(e.Place, func(i int) bool { return c.in.records[i].content == content && c.dispositions[i].events == 0 })
	if i < 0 {
		c.Unexpected.add("audit.events has %s, which was not sent", e.Place)
		return
	}
	s, f := &c.in.records[i], &c.dispositions[i]
	f.events, f.eventID = f.events+1, e.id
	if !s.valid {
		return
	}
	if sameID := s.identity == e.identity() || s.identity == "" && e.ID == ""; !sameID || *cmp.Or(s.amended, &s.content) != content {
		c.Altered.add("audit.events has %s as %s\n    %+v, want\n    %+v", e.Place, e.id, e.Content, s.whole)
	}
	if s.identity == "" {
		return
	}
	if other, taken := c.winners[s.identity]; taken && other != i {
		c.Duplicated.add("%s and %s have one id, and are two events", c.in.records[other].Place, e.Place)
	}
	c.winners[s.identity] = i
}

func (c *check) readDuplicates(ctx context.Context) error {
	var at Place
	var id string
	return c.each(ctx, `SELECT kafka_topic, kafka_partition, kafka_offset, event_id::text FROM audit.duplicates`,
		[]any{&at.Topic, &at.Partition, &at.Offset, &id}, func() {
			i := c.in.find(at, func(i int) bool { return c.in.records[i].valid && c.dispositions[i] == disposition{} })
			switch {
			case i >= 0:
				c.Duplicates++
				c.dispositions[i].duplicates++
				c.dispositions[i].eventID = id
			case at.Topic != c.Internal: // the outbox may send an own event twice
				c.Unexpected.add("audit.duplicates has %s, which was not sent", at)
			}
		})
}

func (c *check) readLetters(ctx context.Context) error {
	var (
		l          letter
		id         string
		key, value []byte
		headers    []struct {
			Key     string
			Value   []byte
			Escaped bool
		}
	)
	return c.each(ctx, `SELECT record_id::text, kafka_topic, kafka_partition, kafka_offset, reason, message,
			state, retries, coalesce(event_id::text, ''), key, value, headers FROM audit.dead_letters`,
		[]any{&id, &l.Topic, &l.Partition, &l.Offset, &l.reason, &l.message, &l.state, &l.retries, &l.eventID, &key, &value, &headers},
		func() {
			var original []kgo.RecordHeader
			for _, h := range headers {
				if h.Escaped {
					h.Key = unescape(h.Key)
				}
				original = append(original, kgo.RecordHeader{Key: h.Key, Value: h.Value})
			}
			l.raw, headers = rawDigest(key, value, original), nil
			l.erased = c.amended[id] && key == nil && value == nil && original == nil
			c.letters[id] = new(l)
			c.noteLetter(c.letters[id])
		})
}

func (c *check) noteLetter(l *letter) {
	c.DeadLetters++
	i := c.in.find(l.Place, func(i int) bool { return c.in.records[i].raw == l.raw && c.dispositions[i].letter == nil })
	switch {
	case i < 0:
		c.Unexpected.add("audit.dead_letters has %s, which was not sent", l.Place)
		return
	case c.dispositions[i].letter != nil:
		c.Duplicated.add("%s is in audit.dead_letters again", l.Place)
	case c.in.records[i].raw != l.raw && !l.erased:
		c.Altered.add("audit.dead_letters has %s with another key, value or headers", l.Place)
	}
	c.dispositions[i].letter = l
}

// unescape undoes \xNN and doubled backslashes.
func unescape(s string) string {
	var plain []byte
	for s != "" {
		b, width := s[0], 1
		if strings.HasPrefix(s, `\\`) {
			width = 2
		} else if strings.HasPrefix(s, `\x`) && len(s) >= 4 {
			if n, err := strconv.ParseUint(s[2:4], 16, 8); err == nil {
				b, width = byte(n), 4
			}
		}
		plain, s = append(plain, b), s[width:]
	}
	return string(plain)
}
