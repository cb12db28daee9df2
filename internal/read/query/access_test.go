package query

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func TestFormattedParametersAreUnambiguous(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(rapid.StringOf(rapid.RuneFrom([]rune("%&=256 +東"))), 1, 4).Draw(t, "values")
		var got []string
		for pair := range strings.SplitSeq(FormatParameters(url.Values{"detail": want}), "&") {
			value, err := url.PathUnescape(strings.TrimPrefix(pair, "detail="))
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, value)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("read back %q", got)
		}
	})
}

func TestTruncateCutsBetweenCharacters(t *testing.T) {
	for limit, want := range map[int]string{6: "東京", 5: "東…", 3: "東…", 2: "…"} {
		if got := Truncate("東京", limit); got != want {
			t.Errorf("to %d bytes: got %q, want %q", limit, got, want)
		}
	}
}

func TestNoRequestCanAvoidItsRecord(t *testing.T) {
	db := readtest.New(t)
	disconnected, cancel := context.WithCancel(t.Context())
	cancel()
	for _, unit := range []string{"\x00", "\xff", "\x01", `\`, "東"} {
		long := strings.Repeat(unit, 50_000)
		access := Access{
			By: event.Operator(long), TargetType: "EVENTS", Filter: long,
			SourceMeta: map[string]string{"SUBJECT": long}, Detail: map[string]string{"request": long, "error": long},
		}
		readtest.Must(t, access.Record(disconnected, db.Store, Refused, http.StatusBadRequest))
		if got := db.TakeOwnEvents(t); len(got) != 1 || got[0].Outcome != schemas.OutcomeFailure || got[0].ResultCode != "400" {
			t.Errorf("%q gave %.200v", unit, got)
		}
	}
}
