package words_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/words"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// term takes a last * for a prefix.
func term(t interface{ Fatal(...any) }, text string) words.Term {
	text, prefix := strings.CutSuffix(text, "*")
	w, err := words.New(text, prefix)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func withValue(value string) *event.Event {
	e := readtest.Event("", readtest.Time("2026-01-01T00:00:00Z"))
	e.Source.ID, e.Detail = "", schemas.Attributes{{Key: "k", Value: value}}
	return e
}

// hasKeys reports whether an index would lead from the term to the value.
func hasKeys(w words.Term, value string) bool {
	keys := new(words.Tokenizer).AppendKeys(nil, value)
	return !slices.ContainsFunc(w.Needs().Ranges, func(r words.KeyRange) bool {
		return !slices.ContainsFunc(keys, func(k words.Key) bool { return r.First <= k && k <= r.Last })
	})
}

// agree fails unless SQL finds just the stored events that Go does, and its negation all the others.
func agree(t *testing.T, db *readtest.DB, text string, events []*event.Event) {
	t.Helper()
	w, where := term(t, text), new(filter.Where)
	sql := w.SQL(where.Arg)
	missed := readtest.Column[uuid.UUID](t, db, `SELECT event_id FROM audit.events WHERE NOT `+sql, where.Args...)
	for _, e := range events {
		if slices.Contains(missed, e.ID) == w.Matches(e) {
			t.Errorf("%q: Go says %v of %+v, and SQL does not", text, w.Matches(e), e.AuditEventV1)
		}
	}
}

func TestWhatATermMatches(t *testing.T) {
	long := strings.Repeat("Éss ", words.MaxLength/4)
	cases := []struct {
		text          string
		finds, misses []string
	}{
		{"T-1001", []string{"t-1001", "see T-1001.", "(T-1001)", "a\nT-1001\nb", "/tickets/T-1001/edit", "チケットT-1001を", "❤️T-1001", `"T-1001"`},
			[]string{"T-10011", "XT-1001", "T 1001", "T_1001", "ÅT-1001", "T-1001é"}},
		{"1001", []string{"T-1001"}, []string{"T-10011"}},
		{"T-100*", []string{"T-100", "t-10011"}, []string{"T-10", "AT-100"}},
		{"ann@x.org", []string{"Ann@X.org", "to ann@x.org.", "<ann@x.org>", "'ann@x.org'", "mailto:ann@x.org?s=1", "bob@y.org,ann@x.org"},
			[]string{"joann@x.org", "jo.ann@x.org", "jo+ann@x.org", "jo_ann@x.org", "ann@x.org.uk", "ann@x.org-mail.com", "ann@xxorg", "ann@x.organ"}},
		{"ann@x.org*", []string{"ann@x.org.uk"}, []string{"jo.ann@x.org"}},
		{"@x.org", []string{"ann@x.org"}, []string{"ann@x.org.uk", "www.x.org"}},
		{"ann", []string{"ann@x.org", "jo.ann", "ANN_B"}, []string{"joann", "anna"}},
		{"10.0.0.1", []string{"10.0.0.1:443"}, []string{"10.0.0.11", "110.0.0.1", "10x0x0x1"}},
		{"søren", []string{"Søren K", "SØREN"}, []string{"soren", "Sørensen"}},
		{"ren", nil, []string{"Søren"}},
		{"ΣΊΣΥΦΟΣ", []string{"σίσυφος", "Σίσυφοσ"}, []string{"σισυφος"}},
		{"straße", []string{"STRASSE", "STRAẞE"}, []string{"strase"}},
		{"MASSSTAB", []string{"Maßstab"}, []string{"Masstab"}},
		{"istanbul ışık", []string{"İstanbul IŞIK"}, nil},
		{"иван", []string{"ИВАН,"}, []string{"Иванов"}},
		{"café", []string{"CAFE\u0301", "Café"}, []string{"cafe"}},
		{"Vie\u0323\u0302t", []string{"VIỆT", "Vi\u1eb9\u0302t"}, []string{"Viet"}},
		{"cafe*", []string{"cafeteria"}, []string{"café", "cafe\u0301"}},
		{"東京", []string{"昨日東京で会いました", "東京"}, []string{"京東", "東 京"}},
		{"京", []string{"東京", "京都"}, nil},
		{"パスワード", []string{"新しいパスワードを設定", "ハ\u309aスワート\u3099"}, []string{"パスワート"}},
		{"ート", nil, []string{"パスワート\u3099"}},
		{"서울", []string{"서울에서", "\u1109\u1165\u110b\u116e\u11af"}, []string{"서우"}},
		{"서우", []string{"서우가"}, []string{"서울", "\u1109\u1165\u110b\u116e\u11af"}},
		{"รหัส", []string{"เปลี่ยนรหัสผ่าน"}, []string{"รหส"}},
		{"card  blocked", []string{"Card blocked", "the card\n\tblocked", "card\u00a0blocked"}, []string{"blocked card", "card was blocked", "cardblocked", "card, blocked"}},
		{"card blo*", []string{"card blocked"}, []string{"cards blocked"}},
		{"100%", []string{"is 100% sure"}, []string{"1000", "100 %"}},
		{"% _", []string{"a% _b"}, []string{"ab cd"}},
		{`'; DROP --`, []string{`x'; drop --`}, nil},
		{`a"b\c`, []string{`A"B\C`}, []string{`a"bc`}},
		{`(.+)[^$]{2}|?<&`, []string{`(.+)[^$]{2}|?<&`}, nil},
		{"a\x01😀", []string{"A\x01😀"}, nil},
		{"c2VjcmV0", []string{"enc:v1:plain:enc:v1:c2VjcmV0"}, []string{"enc:v1:0a1b:c2VjcmV0"}},
		{"enc*", []string{"encore"}, []string{"enc:v1:0a1b:c2VjcmV0"}},
		{long, []string{strings.ToLower(long)}, nil},
	}
	db := readtest.New(t)
	var events []*event.Event
	for _, c := range cases {
		w := term(t, c.text)
		for i, value := range slices.Concat(c.finds, c.misses) {
			events = append(events, withValue(value))
			if want := i < len(c.finds); w.Matches(withValue(value)) != want || want && !hasKeys(w, value) {
				t.Errorf("%q in %q: matches %v and has its keys %v, want %v", c.text, value, w.Matches(withValue(value)), hasKeys(w, value), want)
			}
		}
	}
	db.Insert(t, events...)
	for _, c := range cases {
		agree(t, db, c.text, events)
	}
}

func TestWhereATermIsLookedFor(t *testing.T) {
	e := readtest.Event("target", time.Now())
	e.ID = uuid.MustParse("aaaaaaaa-bbbb-4000-8000-cccccccccccc")
	e.EventID, e.Message, e.Source.ID, e.TraceID, e.SpanID, e.OriginalEventID = e.ID.String(), "message", "source", "trace", "span", "original"
	e.Source.Meta, e.Target.Meta = schemas.Attributes{{Key: "key", Value: "actor"}}, schemas.Attributes{{Key: "key", Value: "entity"}}
	e.Detail = schemas.Attributes{{Key: "a", Value: "first"}, {Key: "b", Value: "second"}, {Key: "erased", Null: true}, {Key: "filter", Value: "producers"}}
	e.Service, e.Extra = "service", schemas.Attributes{{Key: "key", Value: "extra"}}
	read := withValue("rows")
	read.Origin, read.Detail = schemas.OriginAuditsink, append(schemas.Attributes{{Key: "filter", Value: "q=secret"}}, read.Detail...)
	db, events := readtest.New(t), []*event.Event{e, read}
	db.Insert(t, events...)
	for want, texts := range map[bool][]string{
		true:  {"message", "source", "target", "trace", "span", "original", "actor", "entity", "first", "producers", "rows", strings.ToUpper(e.EventID)},
		false: {"key", "erased", "null", "first second", "source target", "messagesource", "service", "extra", "viewed", "4000", "secret", "{", ":"},
	} {
		for _, text := range texts {
			if agree(t, db, text, events); slices.ContainsFunc(events, term(t, text).Matches) != want {
				t.Errorf("%q: want a match %v", text, want)
			}
		}
	}
}

func TestBadTextIsRefused(t *testing.T) {
	for _, text := range []string{"", " \t", "a\x00", "\xff", strings.Repeat("é", words.MaxLength+1)} {
		if _, err := words.New(text, false); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestTheIndexHasTheKeysOfEveryMatch(t *testing.T) {
	characters := rapid.SampledFrom([]rune("asSßẞſiIİıéÉe\u0301\u0345ᾳισς1 -.@≠\u212a東京かが\u3099가각\u1100\u1161\u11a8รั\uf900\u8c48"))
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.SliceOfN(characters, 1, 12).Draw(t, "value")
		for start := range value {
			for end := start + 1; end <= len(value); end++ {
				text := string(value[start:end])
				if strings.TrimSpace(text) == "" {
					continue
				}
				w := term(t, []string{text, text + "*", strings.ToUpper(text)}[(start+end)%3])
				if w.Matches(withValue(string(value))) && !hasKeys(w, string(value)) {
					t.Fatalf("%q matches, and the value lacks its keys", text)
				}
				if !term(t, text).Matches(withValue(text)) {
					t.Fatalf("%q does not find itself", text)
				}
			}
		}
	})
}
