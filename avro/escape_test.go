package avro

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/schemas"
)

func TestEscape(t *testing.T) {
	for raw, want := range map[string]string{
		"": "", `C:\x00 日本 �`: `C:\x00 日本 �`,
		"a\x00b": `a\x00b`, "\\\xff�": `\\\xff�`, "日\xe6\x9c": `日\xe6\x9c`, "\xed\xa0\x80": `\xed\xa0\x80`,
	} {
		if got, changed := Escape(raw); got != want || changed != (raw != want) {
			t.Errorf("Escape(%q) = %q, %t; want %q", raw, got, changed, want)
		}
	}
	for _, bad := range []string{`\`, `a\x`, `\x0`, `\xzz`, `\n00`} {
		if got, err := Unescape(bad); err == nil {
			t.Errorf("Unescape(%q) = %q, want an error", bad, got)
		}
	}
}

func TestEachByteIsJudgedAtEachPlace(t *testing.T) {
	for b := range 256 {
		for place := range 20 {
			text := []byte("twenty bytes of text")
			text[place] = byte(b)
			if _, changed := Escape(string(text)); changed == storable(string(text)) {
				t.Fatalf("Escape(%q) reports a change: %t", text, changed)
			}
		}
	}
}

func FuzzEscape(f *testing.F) {
	f.Add("a\x00\\x00\xff")
	f.Add(`plain\`)
	f.Add("eight by\x00tes at a time\x80")
	f.Add("\ufffd, a cut \xe2\x82 and a surrogate \xed\xa0\x80")
	f.Add(`\x4 \xzz \\x00`)
	f.Fuzz(func(t *testing.T, raw string) {
		_, _ = Unescape(raw) // must not panic
		escaped, changed := Escape(raw)
		if !storable(escaped) || changed == storable(raw) || !changed && escaped != raw {
			t.Fatalf("Escape(%q) = %q, %t", raw, escaped, changed)
		}
		if back, err := Unescape(escaped); changed && (err != nil || back != raw) {
			t.Fatalf("%q came back as %q, %v", raw, back, err)
		}
	})
}

func TestEscapedFieldsAreMarked(t *testing.T) {
	c := sample()
	c.Action, c.Source.ID, c.EventID, c.Message = "A\x00", new("\xff"), new("\x00"), new(`left\alone`)
	c.Source.Meta = map[string]string{"ROLE": "\x00", `left\alone`: "x"}
	c.Detail = map[string]string{"k\x00": `a\b`, `k\x00`: "literal", "plain": `a\b`}
	got := mustCommand(t, decoderFor(t, schemas.CommandV1, Options{}), commandRecord(t, 1, c))
	want := []string{"action", `detail.k\\x00`, `detail.k\x00`, "eventId", "source.sourceId", "source.sourceMetaAttributes.ROLE"}
	if !slices.Equal(got.Escaped, want) || got.Action != `A\x00` || got.Source.ID != `\xff` || got.Message != `left\alone` {
		t.Errorf("got %+v", got)
	}
	wantJSON(t, got.Detail, `{"k\\\\x00":"literal","k\\x00":"a\\\\b","plain":"a\\b"}`)

	d, r := decoderFor(t, commandWith(`"long"`, "note", str), Options{}), framed(1, wire(head, 0, "\x00"))
	if got = mustCommand(t, d, r); !slices.Equal(got.Escaped, []string{"extra.note"}) {
		t.Errorf("got %q", got.Escaped)
	}
	flat, err := d.Flatten(t.Context(), r)
	if note, _ := flat.Get("note"); err != nil || note != `\x00` {
		t.Errorf("Flatten gave %q, %v", note, err)
	}
}

func TestAnyMapIsStoredAndCanBeRestored(t *testing.T) {
	d := decoderFor(t, schemas.CommandV1, Options{})
	// So few texts that keys which differ only by escaping often meet.
	text := rapid.SampledFrom([]string{"", "a", "\x00", `\x00`, `\\x00`, `\`, `\\`, `\\\\`, "\xff", `\xff`, "\\\x00"})
	check(t, func(t *rapid.T) {
		c := sample()
		c.Detail = rapid.MapOf(text, text).Draw(t, "detail")
		var e event
		if err := d.Command(t.Context(), commandRecord(t, 1, c), &e); err != nil {
			t.Fatal(err)
		}
		restored := map[string]string{}
		for i, entry := range e.Detail {
			if !storable(entry.Key) || !storable(entry.Value) || i > 0 && e.Detail[i-1].Key >= entry.Key {
				t.Fatalf("not storable, unique and sorted: %+v", e.Detail)
			}
			if slices.Contains(e.Escaped, "detail."+entry.Key) {
				entry.Key, _ = Unescape(entry.Key)
				entry.Value, _ = Unescape(entry.Value)
			}
			restored[entry.Key] = entry.Value
		}
		if !maps.Equal(restored, c.Detail) {
			t.Fatalf("restored %q", restored)
		}
	})
}

func TestKeyChangedOnlyForItsValueCannotCollide(t *testing.T) {
	a := schemas.Attributes{{Key: `\`, Value: "\x00"}, {Key: `\\`, Value: "clean"}}
	escapeAttributes(a, "", nil)
	wantJSON(t, a, `{"\\\\":"\\x00","\\\\\\\\":"clean"}`)
}
