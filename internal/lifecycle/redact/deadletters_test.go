package redact

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"
	"testing"
	"unicode/utf8"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

func TestWhichDeadLettersARequestErases(t *testing.T) {
	e := newEvent("cust-4", month(1), "email=ada@ex.c", "phone=5550199", "currency=EUR", "page=12", `quote=say "hello"`)
	field := func(key string) *Request { return requestFor(e, "detail."+key) }
	by := func(f filter.Filter) *Request { return &Request{Filter: f} }
	person := by(filter.Filter{Entity: []string{"CUSTOMER/cust-4"}})
	for _, c := range []struct {
		name    string
		request *Request
		content string
		letter  event.DeadLetter
		erased  bool
	}{
		{name: "it was retried into the event", request: field("page"), letter: event.DeadLetter{EventID: &e.ID}, erased: true},
		{name: "a value of 8 bytes", request: field("email"), content: "ada@ex.c", erased: true},
		{name: "a value escaped for JSON", request: field("quote"), content: `"say \"hello\""`, erased: true},
		{name: "a value of 7 bytes", request: field("phone"), content: "5550199"},
		{name: "a value of 3 bytes and the target", request: field("currency"), content: "EUR acc-of-cust-4", erased: true},
		{name: "a value of 3 bytes and the event", request: field("currency"), content: "EUR " + e.EventID, erased: true},
		{name: "a value of 2 bytes and the target", request: field("page"), content: "12 acc-of-cust-4"},
		{name: "the target alone", request: field("email"), content: "acc-of-cust-4"},
		{name: "all fields, and a long value alone", request: requestFor(e), content: "ada@ex.c"},
		{name: "all fields, and a value with the target", request: requestFor(e), content: "ada@ex.c acc-of-cust-4", erased: true},
		{name: "the person's id", request: person, content: `{"customer":"cust-4"}`, erased: true},
		{name: "a longer id", request: person, content: `{"customer":"cust-42"}`},
		{name: "the person's value without their id", request: person, content: "ada@ex.c"},
		{name: "the id of the person's event", request: person, content: e.EventID},
		{name: "a conflict with that id", request: person, content: e.EventID, letter: event.DeadLetter{Reason: schemas.ReasonConflictingID}, erased: true},
		{name: "an id attribute", request: by(filter.Filter{Attribute: []string{"customer_id=cust-6"}}), content: "cust-6", erased: true},
		{name: "another attribute", request: by(filter.Filter{SourceID: []string{"cust-4"}, Attribute: []string{"currency=EUR"}}), content: "cust-6 EUR"},
		{name: "a detail", request: by(filter.Filter{SourceID: []string{"cust-4"}, Detail: []string{"currency=EUR"}}), content: "cust-6 EUR"},
	} {
		_, removed, _, err := c.request.orderFor(e)
		if err != nil {
			t.Fatal(err)
		}
		m := newLetterMatcher(c.request)
		m.add(e, removed)
		if got := m.matches(&c.letter, []byte(c.content)); got != c.erased {
			t.Errorf("%s: erased is %t", c.name, got)
		}
	}
}

func TestOnlyAWholeIDIsFound(t *testing.T) {
	for content, want := range map[string]bool{
		"cust-4": true, "a cust-4.": true, "cust-42 cust-4": true, "\x0ccust-4next": true,
		"": false, "cust-42": false, "xcust-4": false, "cust-4-b": false, "cust-4_b": false, "cust-4é": false, "\x0ecust-42": false,
	} {
		if got := containsID([]byte(content), "cust-4"); got != want {
			t.Errorf("%q: found is %t", content, got)
		}
	}
}

func TestKeysAndHeadersAreSearchedAndCiphertextIsNot(t *testing.T) {
	letter := &event.DeadLetter{Kept: event.Kept{
		Form: event.FormOriginal, Key: []byte("key"), Value: []byte("value"), Headers: []kgo.RecordHeader{{Key: "name", Value: []byte("header")}},
	}}
	content, complete := searchableContent(letter, nil)
	for _, part := range []string{"key", "value", "name", "header"} {
		if !complete || !containsID(content, part) {
			t.Errorf("%q lacks %s, or is not complete: %t", content, part, complete)
		}
	}
	letter.Form = event.FormSealed
	if content, complete := searchableContent(letter, nil); complete || containsID(content, "value") {
		t.Errorf("without a key, a sealed dead letter gives %q, and complete is %t", content, complete)
	}
}

// FuzzDeadLetterSearch checks that no surrounding bytes can hide an id or a value.
func FuzzDeadLetterSearch(f *testing.F) {
	f.Add([]byte("cust-4"), "cust-4", []byte("2"))
	f.Add([]byte("aa"), "aa", []byte("aa"))
	f.Add([]byte{0, 0xff}, "say \"ü\"\\\n", []byte{})
	f.Add([]byte{}, "", []byte("x"))
	f.Fuzz(func(t *testing.T, before []byte, text string, after []byte) {
		around := slices.Concat(before, after)
		if containsID(around, text) && (text == "" || !bytes.Contains(around, []byte(text))) {
			t.Errorf("found the id %q in %q", text, around)
		}
		if text == "" {
			return
		}
		asAvro := slices.Concat(binary.AppendVarint(slices.Clone(before), int64(len(text))), []byte(text), after)
		asWord := slices.Concat(before, []byte(" "+text+" "), after)
		if !containsID(asAvro, text) || !containsID(asWord, text) || !containsValue(asAvro, text) {
			t.Errorf("did not find %q in %q or in %q", text, asAvro, asWord)
		}
		if !utf8.ValidString(text) {
			return
		}
		asJSON := schemas.Attributes{{Key: "key", Value: text}}.AppendJSON(nil)
		if !json.Valid(asJSON) || !containsValue(slices.Concat(before, asJSON, after), text) {
			t.Errorf("did not find %q in %s", text, asJSON)
		}
	})
}
