package export

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
)

func TestFollowing(t *testing.T) {
	db := readtest.New(t)
	at := readtest.Time("2026-03-10T10:00:00Z")
	var stored []*event.Event
	for i := range newestEvents + 2 {
		stored = append(stored, readtest.Event(strconv.Itoa(i), at.Add(time.Duration(i)*time.Second)))
	}
	db.InsertBatch(t, stored...)
	// follow returns the lines of the output and of the notes, and what Follow returns.
	follow := func(ctx context.Context, job Job) (*bufio.Scanner, <-chan error) {
		direct, err := NewDirect(job, event.Operator("olga"))
		readtest.Must(t, err)
		in, out := io.Pipe()
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		t.Cleanup(func() { cancel(); _ = in.Close() })
		ended := make(chan error, 1)
		go func() {
			ended <- direct.Follow(ctx, query.Reader{Store: db.Store}, out, out)
			_ = out.Close()
		}()
		return bufio.NewScanner(in), ended
	}
	// want reads the next lines, each of which must be an account's event or start with a word.
	want := func(lines *bufio.Scanner, words string) {
		t.Helper()
		for word := range strings.FieldsSeq(words) {
			var e query.Event
			if !lines.Scan() || !strings.HasPrefix(lines.Text(), word) && (json.Unmarshal(lines.Bytes(), &e) != nil || e.Target.ID != word) {
				t.Fatalf("got %q, want %s", lines.Text(), word)
			}
		}
	}

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	lines, ended := follow(ctx, Job{Search: new(query.Search), Format: "json"})
	want(lines, "Following 2 3 4 5 6 7 8 9 10 11")
	db.InsertBatch(t, readtest.Event("late", at.AddDate(0, 0, -1)))
	want(lines, "late")

	t.Log("an event whose read cannot be recorded waits")
	db.Exec(t, `ALTER TABLE audit.outbox ADD CONSTRAINT down CHECK (false) NOT VALID`)
	db.InsertBatch(t, readtest.Event("held", at))
	want(lines, "Waiting")
	db.Exec(t, `ALTER TABLE audit.outbox DROP CONSTRAINT down`)
	want(lines, "Postgres held")
	interrupt()
	if records := db.TakeOwnEvents(t); lines.Scan() || <-ended != nil || len(records) != 3 || records[0].Target.ID != query.FeedTarget {
		t.Errorf("ended with %q, and the records %+v", lines.Text(), records)
	}

	since := &query.Search{Filter: filter.Filter{Range: filter.Range{From: filter.Time{Time: at.Add(time.Second)}}}}
	lines, ended = follow(t.Context(), Job{Search: since, Format: "jsonl", Limit: 3})
	if want(lines, "1 2 3"); lines.Scan() || <-ended != nil {
		t.Errorf("past the limit: %q", lines.Text())
	}

	db.Exec(t, `INSERT INTO audit.actions (name, ocsf_type_uid) VALUES ($1, 300412)`, stored[0].Action)
	lines, ended = follow(t.Context(), Job{Search: since, Format: "ocsf", Limit: 1})
	if !lines.Scan() || !strings.Contains(lines.Text(), `"type_uid":300412,`) || <-ended != nil {
		t.Errorf("as OCSF: %q", lines.Text())
	}

	lines, ended = follow(t.Context(), Job{Search: &query.Search{Filter: filter.Filter{TargetID: []string{"late"}}}, Format: "table"})
	want(lines, "Following TIME 2026-03-09")
	db.Exec(t, `UPDATE audit.batches SET stored_at = now()`)
	if err := <-ended; err == nil || !strings.Contains(err.Error(), "restored") {
		t.Errorf("after a restore: %v", err)
	}
}
