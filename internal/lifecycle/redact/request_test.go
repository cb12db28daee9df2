package redact

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

func TestCheckRefusesABadRequest(t *testing.T) {
	for says, change := range map[string]func(*Request){
		"say which events":           func(r *Request) { r.Filter = filter.Filter{} },
		"must not be blank":          func(r *Request) { r.Filter.Event = []string{" "} },
		"lacks its key":              func(r *Request) { r.Fields = []string{"source_meta."} },
		"say why":                    func(r *Request) { r.Reason = " " },
		"--reason has 4097 bytes":    func(r *Request) { r.Reason = strings.Repeat("x", 4097) },
		"correction has 16385 bytes": func(r *Request) { r.Correction = strings.Repeat("x", 16385) },
		"exactly one --field":        func(r *Request) { r.Correction, r.Fields = "x", nil },
		"valid UTF-8":                func(r *Request) { r.Correction = "\xff" },
		`"action" cannot be`:         func(r *Request) { r.Fields = []string{"message", "action"} },
		`"details" cannot be`:        func(r *Request) { r.Fields = []string{"details"} },
		`"source" cannot be`:         func(r *Request) { r.Fields = []string{"source"} },
		`"message.x" cannot be`:      func(r *Request) { r.Fields = []string{"message.x"} },
	} {
		r := requestFor(newEvent("cust-1", month(1)), "message")
		change(r)
		wantError(t, r.Check(), says)
	}
}

func TestAFieldSelectsItselfAndThePathsBelowIt(t *testing.T) {
	e := newEvent("cust-1", month(1), "address=x", "address.city=x", "addressee=x")
	e.Message, e.Source.Meta, e.Target.Meta = "x", schemas.Attributes{{Key: "IP", Value: "x"}}, schemas.Attributes{{Key: "IP", Value: "x"}}
	for field, want := range map[string]string{
		"detail.address":          "detail.address detail.address.city",
		" detail.address.* ":      "detail.address detail.address.city",
		"detail":                  "detail.address detail.address.city detail.addressee",
		"detail.addr":             "",
		"message":                 "message",
		"source_meta.IP":          "source.sourceMetaAttributes.IP",
		"target_meta":             "target.targetMetaAttributes.IP",
		"targetMetaAttributes.IP": "target.targetMetaAttributes.IP",
	} {
		r := requestFor(e, field)
		if err := r.Check(); err != nil {
			t.Fatal(err)
		}
		order, _, hasField, err := r.orderFor(e)
		if got := strings.Join(slices.Sorted(maps.Keys(order.Fields)), " "); err != nil || got != want || hasField != (want != "") {
			t.Errorf("%q selects %q, with hasField %t and %v; want %q", field, got, hasField, err, want)
		}
	}
}

func FuzzFieldPath(f *testing.F) {
	for _, seed := range []string{"message", "detail", "detail.a.*", " extra.x ", "source_meta", "source_meta.", "targetMetaAttributes.A.B", "source.sourceId", "action", "", ".*"} {
		f.Add(seed)
	}
	e := newEvent("cust-1", month(1))
	f.Fuzz(func(t *testing.T, field string) {
		r := requestFor(e, field)
		if r.Check() != nil {
			return
		}
		// An accepted field is the message or lies in exactly one map, and selects its own path.
		path, places := r.Fields[0], 0
		for _, prefix := range append(event.Prefixes[:], event.MessagePath+".") {
			if strings.HasPrefix(path+".", prefix) {
				places++
			} else if r.selects(prefix + "x") {
				t.Errorf("%q, as %q, reaches into %s", field, path, prefix)
			}
		}
		if places != 1 || !r.selects(path) || r.selects(path+"x") {
			t.Errorf("%q was accepted as %q", field, path)
		}
	})
}

func TestAnOrderRemovesWhatIsSelectedAndIsNeededOnlyOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.StringMatching(`[ab](\.[ab]){0,2}`)
		detail := rapid.MapOfN(key, rapid.StringMatching(`[a-z]{1,5}`), 1, 6).Draw(t, "detail")
		var pairs []string
		for k, v := range detail {
			pairs = append(pairs, k+"="+v)
		}
		e := newEvent("cust-1", month(1), pairs...)
		e.Salt = make([]byte, ledger.SaltSize)
		chosen := key.Draw(t, "field")
		r := requestFor(e, "detail."+chosen)
		r.Correction = rapid.SampledFrom([]string{"", "NEW"}).Draw(t, "correction")

		order, removed, _, err := r.orderFor(e)
		if err != nil {
			t.Fatal(err)
		}
		ledger.Apply(order, e)
		for _, a := range e.Detail {
			want := schemas.Attribute{Key: a.Key, Value: detail[a.Key]}
			if a.Key == chosen || r.Correction == "" && strings.HasPrefix(a.Key, chosen+".") {
				if removed["detail."+a.Key] != want.Value {
					t.Fatalf("%q is not among the removed values %q", want.Value, removed)
				}
				want.Value, want.Null = r.Correction, r.Correction == ""
			}
			if a != want {
				t.Fatalf("got %+v, want %+v", a, want)
			}
		}
		if again, _, _, err := r.orderFor(e); err != nil || len(again.Fields) > 0 {
			t.Fatalf("a second run orders %v, with %v", again.Fields, err)
		}
	})
}

func TestACorrectionIsStoredLikeTheValueThatItReplaces(t *testing.T) {
	e := newEvent("cust-1", month(1), "plain=x", "escaped=x")
	e.Escaped, e.Target.Meta = []string{"detail.escaped"}, schemas.Attributes{{Key: "CUSTOMER_ID", Value: "x"}}
	correct := func(path, value string) (string, error) {
		r := requestFor(e, path)
		r.Correction = value
		r.Protect = func(_ *event.Event, _ event.Field, value string) (string, error) { return "<" + value + ">", nil }
		order, _, _, err := r.orderFor(e)
		if err != nil {
			return "", err
		}
		return order.Fields[path].Value, nil
	}
	for path, want := range map[string]string{"detail.plain": `<a\b>`, "detail.escaped": `<a\\b>`} {
		if got, err := correct(path, `a\b`); err != nil || got != want {
			t.Errorf("%s becomes %q, with %v; want %q", path, got, err, want)
		}
	}
	_, err := correct("target.targetMetaAttributes.CUSTOMER_ID", strings.Repeat("x", event.MaxIDBytes+1))
	wantError(t, err, "the limit for an id")
}

func TestAnOrderIsMeasuredAsItTravels(t *testing.T) {
	orderOf := func(character string) *event.Order {
		return &event.Order{Fields: map[string]*event.Correction{strings.Repeat(character, maxOrderBytes/3): nil}}
	}
	if err := checkSize(orderOf("<")); err != nil {
		t.Errorf("< takes one byte: %v", err)
	}
	// Escaped twice, a quote takes four bytes.
	wantError(t, checkSize(orderOf(`"`)), "in several runs")
}
