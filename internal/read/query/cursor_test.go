package query

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

func cursorAt(s *Search, at time.Time, id uuid.UUID) string {
	last := &event.Event{ID: id}
	last.EventTime = at
	return s.cursor(last)
}

// Clients may keep a cursor for ever, so one that the first release gave out must stay valid.
func TestTheCursorFormatIsStable(t *testing.T) {
	s := searchFor(t, "action=VIEWED&order=asc")
	if got, want := cursorAt(s, march, uuid.MustParse("11111111-1111-4111-8111-11111111111a")), "AAZL84iHyAARERERERFBEYEREREREREa5Z3Tyz9WJycR"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestACursorCarriesItsSortKey(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		at := time.UnixMicro(rapid.Int64Range(-1<<55, 1<<57).Draw(t, "microseconds"))
		id := uuid.UUID(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "id"))
		s, where := &Search{Order: rapid.SampledFrom([]string{"asc", "desc"}).Draw(t, "order")}, new(filter.Where)
		if err := s.after(cursorAt(s, at, id), where); err != nil || !where.Args[0].(time.Time).Equal(at) || where.Args[1] != id {
			t.Fatalf("got %v: %v", where.Args, err)
		}
	})
}

func TestACursorBelongsToOneSearch(t *testing.T) {
	cursor := cursorAt(searchFor(t, "action=A&action=B"), march, uuid.New())
	for parameters, valid := range map[string]bool{
		"action=B&action=A": true, "action=A&action=B&order=desc": true,
		"action=A": false, "action=A&action=B&order=asc": false, "action=A&action=B&own=false": false, "service=A&service=B": false,
	} {
		if err := searchFor(t, parameters).after(cursor, new(filter.Where)); (err == nil) != valid {
			t.Errorf("%s: got %v", parameters, err)
		}
	}
}

// FuzzCursor checks that a cursor is either refused by name, or is exactly what the
// search would give out for the sort key that was read from it.
func FuzzCursor(f *testing.F) {
	s := &Search{Order: "asc"}
	valid := cursorAt(s, march, uuid.Max)
	for _, seed := range []string{
		valid, cursorAt(s, time.UnixMicro(-1), uuid.Nil), cursorAt(&Search{}, march, uuid.Max),
		"", "abc", "%%%", valid[:31], valid[:32], valid[:43], valid + "AAAA", valid + "=", "B" + valid[1:], valid + "\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, cursor string) {
		where := new(filter.Where)
		if err := s.after(cursor, where); err != nil {
			if invalid, ok := errors.AsType[*filter.Error](err); !ok || invalid.Name != "cursor" || !where.Empty() {
				t.Fatalf("got %v, and the condition %s", err, where.SQL())
			}
			return
		}
		// The base64 decoder skips line breaks.
		want := strings.NewReplacer("\r", "", "\n", "").Replace(cursor)
		if got := cursorAt(s, where.Args[0].(time.Time), where.Args[1].(uuid.UUID)); got != want {
			t.Fatalf("%q was accepted as %q", cursor, got)
		}
	})
}
