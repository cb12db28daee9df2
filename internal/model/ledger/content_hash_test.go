package ledger

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// Commit 6819828 computed the vectors. If this fails, no log that exists can be verified any more.
func TestContentHashesOfVersion1NeverChange(t *testing.T) {
	vectors, err := os.ReadFile("../event/testdata/version1.jsonl")
	if err != nil || len(vectors) == 0 {
		t.Fatal("no vectors:", err)
	}
	for line := range bytes.Lines(vectors) {
		var vector struct {
			Event       schemas.AuditEventV1
			BatchID     int64
			Salt        []byte
			ContentHash string
		}
		noError(t, json.Unmarshal(line, &vector))
		e := &event.Event{AuditEventV1: vector.Event, BatchID: vector.BatchID, Salt: vector.Salt}
		if got := fmt.Sprintf("%x", ContentHash(e)); got != vector.ContentHash {
			t.Errorf("got %s for %s", got, line)
		}
	}
}

func TestEveryColumnIsInTheEntryButTheMarksOfAmendments(t *testing.T) {
	fresh := func() *event.Event { return &event.Event{Salt: make([]byte, SaltSize)} }
	for _, c := range column.All[1:] { // the entry takes the id from Event.ID
		e := fresh()
		for _, value := range []string{`"2026-01-01T00:00:00Z"`, `{"a":"b"}`, `["a"]`, `1`, `true`} {
			if json.Unmarshal([]byte(value), c.Of(&e.AuditEventV1)) == nil {
				break
			}
		}
		if covered := EntryOf(e) != EntryOf(fresh()); covered == slices.Contains([]string{"corrected", "redacted", "voided"}, c.Path) {
			t.Errorf("%s is covered: %t", c.Path, covered)
		}
	}
}

func TestAnAddedColumnIsHashedByNameAndOnlyWhereItHasAValue(t *testing.T) {
	var first, second string
	added := []column.Column{
		{Path: "first", Of: func(*schemas.AuditEventV1) any { return &first }},
		{Path: "second", Of: func(*schemas.AuditEventV1) any { return &second }},
	}
	e := &event.Event{Salt: make([]byte, SaltSize)}
	before := contentHash(e, nil)
	if contentHash(e, added) != before {
		t.Error("an event from before the columns has another hash")
	}
	first = "a"
	inFirst := contentHash(e, added)
	first, second = "", "a"
	if inSecond := contentHash(e, added); inFirst == before || inSecond == before || inFirst == inSecond {
		t.Error("a value can be added, or moved to another column, under the same hash")
	}
}
