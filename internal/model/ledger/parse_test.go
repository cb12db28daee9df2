package ledger_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

func FuzzParseStatement(f *testing.F) {
	at, hash := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), tlog.RecordHash(nil)
	for _, s := range []ledger.Statement{
		{Batch: &ledger.Batch{ID: 7, Events: 3, Root: hash}},
		{Drop: &ledger.Drop{From: at, To: at.AddDate(0, 1, 0), BeforeBatch: 9, Archived: 4}},
		{Resume: &ledger.Resume{Era: 1, Time: at, Kept: 2, Abandoned: "a\nnote\n", Event: "id"}},
		{Amend: &ledger.Amend{Void: true, Fields: map[string]*tlog.Hash{"message": nil, "detail.a": &hash}}},
	} {
		text, err := s.Text(uuid.Max)
		ledgertest.Must(f, err)
		f.Add(text)
		f.Add(text[:len(text)/2])
	}
	f.Add(`null`)
	f.Add(`{"version":2}`)
	f.Add(`{"version":1,"batch":{"root":"short"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ledger.ParseStatement(text)
		if err != nil {
			return
		}
		if s.Version != 1 {
			t.Fatalf("version %d was accepted", s.Version)
		}
		encoded, err := s.Text(s.Ledger)
		if err != nil {
			return // Go reads some time zones that it refuses to write
		}
		again, err := ledger.ParseStatement(encoded)
		ledgertest.Must(t, err)
		if twice, _ := again.Text(again.Ledger); twice != encoded {
			t.Errorf("%s reads back as %s", encoded, twice)
		}
	})
}

func TestANewerStatementIsNotMalformed(t *testing.T) {
	for text, newer := range map[string]bool{`{"version":2,"unknown":{}}`: true, `{"version":1`: false} {
		if _, err := ledger.ParseStatement(text); err == nil || errors.Is(err, ledger.ErrNewerFormat) != newer {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func FuzzParseEntries(f *testing.F) {
	two := ledger.Entries{ledger.EntryOf(ledgertest.Event(1)), ledger.EntryOf(ledgertest.Event(2))}.Bytes()
	for _, seed := range [][]byte{nil, two, two[1:], two[:len(two)/2], bytes.Repeat([]byte{0xff}, 5*len(ledger.Entry{}))} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		entries, err := ledger.ParseEntries(stored)
		if whole := len(stored)%len(ledger.Entry{}) == 0; whole != (err == nil) {
			t.Fatalf("%d bytes: %v", len(stored), err)
		}
		if err != nil {
			return
		}
		if !bytes.Equal(entries.Bytes(), stored) {
			t.Error("the entries do not encode to the same bytes")
		}
		size, root, hashes := int64(len(entries)), entries.Root(), entries.Hashes()
		for i := range size {
			proof, err := tlog.ProveRecord(size, i, hashes)
			ledgertest.Must(t, err)
			ledgertest.Must(t, tlog.CheckRecord(proof, size, root, i, entries[i].Leaf()))
		}
	})
}

// The key is fixed, so that every fuzzing process has the same one.
func FuzzOpenCheckpoint(f *testing.F) {
	private, public, err := note.GenerateKey(bytes.NewReader(make([]byte, 32)), "auditsink")
	ledgertest.Must(f, err)
	signer, err := note.NewSigner(private)
	ledgertest.Must(f, err)
	verifier, err := note.NewVerifier(public)
	ledgertest.Must(f, err)
	text := "auditsink/v1/" + uuid.Max.String() + "/2\n5\n" + tlog.RecordHash(nil).String() + "\ntime 2026-01-01T00:00:00.123Z\n"
	signed, err := note.Sign(&note.Note{Text: text}, signer)
	ledgertest.Must(f, err)
	keys := ledger.Keys{verifier}
	want := ledger.Checkpoint{Ledger: uuid.Max, Era: 2, Size: 5, Root: tlog.RecordHash(nil), Time: time.Date(2026, 1, 1, 0, 0, 0, 123e6, time.UTC)}

	unsigned := text + "\n— other AAAAAAAA\n"
	for _, seed := range []string{
		"", text, unsigned, string(signed), string(signed) + "— other AAAAAAAA\n", strings.Replace(string(signed), "\n5\n", "\n6\n", 1),
		strings.Replace(unsigned, "\n5\n", "\n9223372036854775807\n", 1), strings.Replace(unsigned, "/v1/", "/v2/", 1),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		c, err := keys.OpenCheckpoint(input)
		switch {
		case (c != nil) != (err == nil || errors.Is(err, ledger.ErrUnknownKey)), input == string(signed) && err != nil:
			t.Fatalf("got %v with the error %v", c, err)
		case c == nil:
		case c.Note != input || c.Size < 0 || c.Size >= 1<<61 || c.Era < 0:
			t.Errorf("got %+v", *c)
		case err == nil && (c.Compare(&want) != 0 || c.Root != want.Root || c.Ledger != want.Ledger):
			t.Errorf("the key never signed %+v", *c)
		}
	})
}

func TestParseLineRefusesWhatAVerifierWouldIgnore(t *testing.T) {
	for line, valid := range map[string]bool{
		`{"index":1}`: true, `{"index":1,"index":2}`: false, `{"INDEX":1}`: false, `{"remark":1}`: false, `{"index":1}{}`: false,
	} {
		if err := ledger.ParseLine([]byte(line), new(ledger.Proven)); valid != (err == nil) {
			t.Errorf("%s: got %v", line, err)
		}
	}
}

func TestARecordHoldsNothingThatItsHashIgnores(t *testing.T) {
	_, err := ledger.RecordOf(ledgertest.Event(1)).Stored()
	ledgertest.Must(t, err)
	for name, change := range map[string]func(*ledger.Record){
		"another spelling of the id":    func(r *ledger.Record) { r.Event.EventID = "urn:uuid:" + r.Event.EventID },
		"nanoseconds in the event time": func(r *ledger.Record) { r.Event.EventTime = r.Event.EventTime.Add(1) },
		"nanoseconds in ingestedAt":     func(r *ledger.Record) { r.Event.IngestedAt = r.Event.IngestedAt.Add(1) },
		"a short salt":                  func(r *ledger.Record) { r.Salt = r.Salt[1:] },
		"a mark with no erasure":        func(r *ledger.Record) { r.Event.Corrected = true },
	} {
		record := ledger.RecordOf(ledgertest.Event(1))
		change(record)
		if _, err := record.Stored(); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
