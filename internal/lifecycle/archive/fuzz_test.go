package archive

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// eventsOf verifies data as the file n, and returns its events.
func (a *testArchive) eventsOf(n fileName, data []byte) (events []*event.Event, err error) {
	c := &fileVerifier{keys: a.keys, onEvent: func(e *event.Event) error {
		events = append(events, e)
		return nil
	}}
	err = c.checkAs(n, bytes.NewReader(data))
	return events, err
}

// checkChangedFile returns an error if data verifies as the file n although its
// events are not the original ones, or if it is refused with an unexpected error.
//
// A few changes rightly verify. Formatting and the hint in "previous" are not
// authenticated, and a file may be behind an amendment: it may lack a voiding,
// or the value of a correction.
func (a *testArchive) checkChangedFile(n fileName, original []*event.Event, data []byte) error {
	events, err := a.eventsOf(n, data)
	if isCorrupt(err) || errors.Is(err, ledger.ErrNewerFormat) {
		return nil
	} else if err != nil {
		return fmt.Errorf("refused, but not as corrupt: %w", err)
	}
	if len(events) != len(original) {
		return fmt.Errorf("verified with %d events, and the original has %d", len(events), len(original))
	}
	for i, e := range events {
		was := original[i]
		e.Voided = e.Voided || was.Voided
		fields := slices.Collect(e.Fields)
		for f := range was.Fields {
			if slices.Contains(was.Redacted, f.Path()) && slices.ContainsFunc(fields, func(g event.Field) bool { return g.Path() == f.Path() && g.Null }) {
				e.Set(f)
			}
		}
		e.EventTime, e.IngestedAt = e.EventTime.UTC(), e.IngestedAt.UTC()
		if got, want := fmt.Sprintf("%+v %d", e.AuditEventV1, e.BatchID), fmt.Sprintf("%+v %d", was.AuditEventV1, was.BatchID); got != want {
			return fmt.Errorf("verified with the event\n%s\nin place of\n%s", got, want)
		}
	}
	return nil
}

// originals returns the archive's files with their events.
func (a *testArchive) originals() (files []fileName, events [][]*event.Event) {
	for _, n := range a.files() {
		list, err := a.eventsOf(n, a.read(n.text))
		must(a.t, err)
		files, events = append(files, n), append(events, list)
	}
	return files, events
}

func TestAFileWithAChangedByteNeverVerifiesWithOtherEvents(t *testing.T) {
	a := sampleArchive(t)
	files, events := a.originals()
	for i, n := range files {
		text := a.text(n)
		rapid.Check(t, func(t *rapid.T) {
			// rapid prefers small numbers. The multiplication spreads them over the file.
			at := rapid.IntRange(0, len(text)-1).Draw(t, "at") * 7919 % len(text)
			with := rapid.StringMatching(`[a-zA-Z0-9 "{},\n]{0,2}`).Draw(t, "with")
			if err := a.checkChangedFile(n, events[i], gzipped(text[:at]+with+text[at+1:])); err != nil {
				t.Fatal(err)
			}
		})
	}
}

// FuzzFileLines changes a file's lines, which the gzip checksum would hide from FuzzFileBytes.
func FuzzFileLines(f *testing.F) {
	a := sampleArchive(f)
	files, events := a.originals()
	for i, n := range files {
		text := a.text(n)
		f.Add(uint8(i), text)
		f.Add(uint8(i), text[:len(text)/2])
		f.Add(uint8(i), text+text)
		f.Add(uint8(i+1), text)
	}
	for _, text := range []string{"", "{}", "null", `{"archive":{"version":2}}`, `{"archive":{"version":1,"before":{"size":-1}}}`, `{"end":{}}`} {
		f.Add(uint8(0), text)
	}
	f.Fuzz(func(t *testing.T, file uint8, text string) {
		i := int(file) % len(files)
		must(t, a.checkChangedFile(files[i], events[i], gzipped(text)))
	})
}

func FuzzFileBytes(f *testing.F) {
	a := sampleArchive(f)
	files, events := a.originals()
	data := a.read(files[1].text)
	for _, seed := range [][]byte{data, data[:10], data[:len(data)-1], slices.Concat(data, data), slices.Concat(data, []byte{0}), nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) { must(t, a.checkChangedFile(files[1], events[1], data)) })
}

func FuzzHead(f *testing.F) {
	a := sampleArchive(f)
	files, head := a.files(), a.read(firstHead)
	last := files[len(files)-1]
	for _, seed := range [][]byte{head, head[:len(head)/2], bytes.Replace(head, []byte(last.text), []byte(files[0].text), 1), nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		store := &Store{objectStore: memoryFile{data: data}}
		got, err := store.readHead(t.Context(), a.keys, firstHead)
		if err == nil && got != last || err != nil && (!isCorrupt(err) || bytes.Equal(data, head)) {
			t.Errorf("got %q and %v, want %q or a corrupt file", got, err, last)
		}
		if _, err := store.readHead(t.Context(), a.keys, headName(1)); !isCorrupt(err) {
			t.Errorf("as the head of another era: %v", err)
		}
	})
}

func FuzzFileName(f *testing.F) {
	for _, seed := range []string{
		newName(0, 0, 1, false).text, newName(999_999_999, 5, 999_999_999_999_999_999, true).text,
		newName(0, 7, 7, false).text, "../" + newName(0, 0, 1, false).text, newName(0, 0, 1, false).text + "\n",
		"0000-000000000000-9999999999999999999-aaaaaaaa.jsonl.gz", "." + newName(0, 0, 1, false).text + ".partial", firstHead,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, ok := parseName(text)
		if !ok {
			return
		}
		// A name may come from audit.archives or from a header, and becomes a path.
		if n.text != text || bytes.ContainsAny([]byte(text), "/\\\n") || n.first < 0 || n.first >= n.end {
			t.Fatalf("accepted %q as %#v", text, n)
		}
		made := newName(n.era, n.first, n.end, false)
		if again, ok := parseName(made.text); !ok || again != made {
			t.Errorf("%#v is read back as %#v", made, again)
		}
	})
}
