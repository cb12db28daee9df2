package redact

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

// letters is a fixture with a registry. Each of its dead letters has its name as its topic.
type letters struct {
	*fixture
	ids map[string]uuid.UUID
}

// noTime is the schema of a record that is refused as no command, since it has no time.
const noTime = `{"type":"record","name":"R","fields":[{"name":"source","type":{"type":"record","name":"S","fields":[
	{"name":"source_type","type":"string"},{"name":"source_id","type":"long"}]}}]}`

func newLetters(t *testing.T) *letters {
	l := &letters{newFixture(t), map[string]uuid.UUID{}}
	readtest.SaveCatalog(t, l.Store)
	registry := testenv.Registry(t)
	registry.SeedSchema("commands", 1, 1, sr.Schema{Schema: schemas.CommandV1})
	registry.SeedSchema("other", 1, 2, sr.Schema{Schema: noTime})
	l.Settings.Registry.URL = registry.URL()
	return l
}

// command returns an Avro command. Its source and target are TYPE/ID, and each pair is a detail, or
// with a leading @ a meta attribute of the target.
func (l *letters) command(source, target string, pairs ...string) []byte {
	c := &schemas.CreateAuditLogCommandV1{Action: "login", EventTime: month(1), Detail: map[string]string{}}
	c.Source.ID, c.Target.ID, c.Target.Meta = new(string), new(string), map[string]string{}
	c.Source.Type, *c.Source.ID, _ = strings.Cut(source, "/")
	c.Target.Type, *c.Target.ID, _ = strings.Cut(target, "/")
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		if meta, found := strings.CutPrefix(key, "@"); found {
			c.Target.Meta[meta] = value
		} else if key == "eventId" {
			c.EventID = &value
		} else {
			c.Detail[key] = value
		}
	}
	value, err := avro.AppendCommand(nil, 1, c)
	l.Must(err)
	return value
}

func (l *letters) put(name string, value []byte) {
	l.keep(name, func(uuid.UUID) event.Kept { return event.Kept{Form: event.FormOriginal, Value: value} })
}

func (l *letters) keep(name string, form func(uuid.UUID) event.Kept) {
	l.ids[name] = uuid.New()
	kept, reason := form(l.ids[name]), schemas.ReasonBadFraming
	if bytes.HasPrefix(kept.Value, []byte{0}) {
		reason = schemas.ReasonInvalidField
	}
	l.Exec(`INSERT INTO audit.dead_letters (record_id, kafka_topic, kafka_partition, kafka_offset, refused_at, reason, message, form, key, value, headers)
		VALUES ($1, $2, 0, 0, $3, $4, '', $5, $6, $7, '[]')`, l.ids[name], name, month(1), reason, kept.Form, kept.Key, kept.Value)
}

// expect makes a dry run, and compares the names of the letters that are erased and doubtful.
func (l *letters) expect(r *Request, erased, doubtful string) *Result {
	l.t.Helper()
	l.Must(r.Load(l.Settings))
	result, err := l.try(r, dryRun)
	l.Must(err)
	var got [2][]string
	for _, step := range result.Steps {
		got[0] = append(got[0], strings.TrimSuffix(step.DeadLetter, "/0/0"))
	}
	for _, d := range result.Doubtful {
		got[1] = append(got[1], strings.TrimSuffix(d.DeadLetter, "/0/0"))
	}
	for i, want := range []string{erased, doubtful} {
		sorted := func(names string) []string { return slices.Sorted(strings.FieldsSeq(names)) }
		if names := sorted(strings.Join(got[i], " ")); !slices.Equal(names, sorted(want)) {
			l.t.Errorf("%v %q: %s are\n%q, want\n%q", r.Filter.Values(), r.Fields, [...]string{"erased", "doubtful"}[i], names, sorted(want))
		}
	}
	return result
}

func customer42(fields ...string) *Request {
	return requestBy(filter.Filter{Entity: []string{"CUSTOMER/42"}}, fields...)
}

func TestAPersonsDeadLettersAreMatchedByField(t *testing.T) {
	t.Parallel()
	l := newLetters(t)
	policy, keyFile := readtest.Policy(t)
	l.Settings.Ingest.FieldKeys = []string{keyFile}
	hers := newEvent("42", month(1), "email=ada@example.com")
	l.Write(hers)
	inJSON := func(id string) string {
		return `{"source":{"sourceType":"CUSTOMER","sourceId":` + id + `},"detail":{"amount":42}}`
	}
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte(inJSON("42")))
	l.Must(w.Close())
	ownRead := func(text string) []byte {
		e := recordedRead("EVENTS_SEARCHED", text, "a=1", "z=1")
		slices.Reverse(e.Detail) // the outbox does not keep the order of keys
		request, _ := json.Marshal(event.Request{Version: 1, Event: &e.AuditEventV1})
		return request
	}
	for name, value := range map[string][]byte{
		"source":    l.command("CUSTOMER/42", "ACCOUNT/a", "email=ada@example.com"),
		"target":    l.command("BANK_USER/7", "customer/42"),
		"alias":     l.command(" client/42", "ACCOUNT/a"),
		"attribute": l.command("BANK_USER/7", "ACCOUNT/a", "@customerId=42"),
		"misspelt":  l.command("BANK_USER/7", "ACCOUNT/a", "@customer-id=42"),
		"no-time":   append([]byte("\x00\x00\x00\x00\x02\x10CUSTOMER"), 42<<1),
		"json":      []byte(inJSON(`"42"`)),
		"avro-json": []byte(`{"payload":` + inJSON(`{"string":"\u00342"}`) + `}`),
		"gzip":      zipped.Bytes(),
		"base64":    base64.StdEncoding.AppendEncode(nil, l.command("CUSTOMER/42", "ACCOUNT/a")),
		"document":  []byte(`{"customerId":42,"phone":"1"}`),
		"own-read":  ownRead("entity=CUSTOMER/42"),

		"unknown-type": l.command("CUSTMER/42", "ACCOUNT/a"),
		"in-detail":    l.command("CUSTOMER/7", "ACCOUNT/a", "beneficiary=42"),
		"both":         l.command("CUSTOMER/7", "ACCOUNT/42", "note=paid by customer 42"),
		"junk":         []byte("row 42 of the file"),
		"cut-short":    l.command("CUSTOMER/42", "ACCOUNT/a")[:24],
		"batch":        []byte(`[` + inJSON("42") + `,` + inJSON("7") + `]`),

		"account":      l.command("CUSTOMER/7", "ACCOUNT/42", "note=opened 42"),
		"employee":     l.command("EMPLOYEE/42", "ACCOUNT/a"),
		"amount":       l.command("CUSTOMER/7", "ACCOUNT/a", "amount=42", "note=42.50"),
		"account-id":   l.command("CUSTOMER/7", "CARD/c", "@ACCOUNT_ID=42"),
		"longer":       l.command("CUSTOMER/420", "ACCOUNT/a", "email=ada@example.com"),
		"reused-id":    l.command("CUSTOMER/7", "ACCOUNT/a", "eventId="+hers.EventID),
		"other-json":   []byte(inJSON(`"7"`)),
		"other-search": ownRead("entity=ACCOUNT/42"),
	} {
		l.put(name, value)
	}
	for name, key := range map[string]string{"key-of-account": "ACCOUNT/42", "in-key": "ACCOUNT/a"} {
		l.keep(name, func(uuid.UUID) event.Kept {
			return event.Kept{Form: event.FormOriginal, Key: []byte("42"), Value: l.command("CUSTOMER/7", key)}
		})
	}
	for name, id := range map[string]string{"": "42", "other-": "7"} {
		l.keep(name+"protected", func(record uuid.UUID) event.Kept {
			return policy.Protected(record, newEvent(id, month(1), "amount=42", "email=x@example.com"), origin.Proof{}, new(kgo.Record))
		})
		l.keep(name+"sealed", func(record uuid.UUID) event.Kept {
			return policy.Keys.Sealed(record, &kgo.Record{Value: []byte(inJSON(id))})
		})
	}
	const (
		inAvro    = "source target alias attribute misspelt base64 "
		notInAvro = "json avro-json gzip document own-read protected "
		doubtful  = "unknown-type in-detail both junk cut-short batch in-key "
		erased    = inAvro + notInAvro + "no-time sealed "
	)
	l.expect(customer42(), erased, doubtful)

	t.Log("the rest of the filter counts, and a letter that lacks the part is doubtful")
	narrowed := customer42()
	narrowed.Filter.Action, narrowed.Filter.Category = []string{"LOGGED_IN"}, []string{"access"}
	const noAction = "json avro-json gzip document no-time sealed "
	l.expect(narrowed, inAvro, doubtful+noAction)
	narrowed.Filter.Category = []string{"other"}
	l.expect(narrowed, "", doubtful+noAction)
	l.expect(customer42("detail.email"), "source protected", "longer junk cut-short")

	t.Log("doubtful letters go when they are asked for, and no others")
	r := customer42()
	r.DeadLetters = []string{"junk/0/0", l.ids["batch"].String()}
	l.expect(r, erased+"junk batch", "unknown-type in-detail both cut-short in-key")
	for name, says := range map[string]string{"account/0/0": "is not doubtful", "junk/0/1": "there is no dead letter junk/0/1"} {
		r.DeadLetters = []string{name}
		_, err := l.try(r, dryRun)
		wantError(t, err, says)
	}
	r.DeadLetters, r.EraseDoubtful = nil, true
	l.expect(r, erased+doubtful, "")

	t.Log("without the key and the registry, nothing more is erased, and what was not decoded is counted")
	var asked atomic.Int32
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer down.Close()
	l.Settings.Ingest.FieldKeys = nil
	for _, l.Settings.Registry.URL = range []string{"", down.URL} {
		result := l.expect(customer42(), notInAvro, inAvro+doubtful+"account employee amount account-id key-of-account")
		if result.Undecoded != 19 || result.Unsearched != 3 || !strings.Contains(fmt.Sprint(result.Warnings), "19 dead letters could not be decoded") {
			t.Errorf("%d are undecoded and %d unsearched, with the warnings %q", result.Undecoded, result.Unsearched, result.Warnings)
		}
		l.Must(r.Load(l.Settings))
		_, err := l.try(r, dryRun)
		wantError(t, err, "may be anybody's until the schema registry decodes it")
	}
	if n := asked.Load(); n == 0 || n > 4 {
		t.Errorf("two runs asked a registry that is down %d times", n)
	}
}

func TestRemovedValuesAreMatchedInTheirField(t *testing.T) {
	t.Parallel()
	l := newLetters(t)
	e := newEvent("42", month(1), "email=ada@example.com", "currency=EUR", `quote=say "hello"`)
	l.Write(e)
	const her, account = "CUSTOMER/42", "ACCOUNT/acc-of-42"
	for name, value := range map[string][]byte{
		"landed":      []byte("anything"),
		"resent":      l.command(her, account, "eventId="+e.EventID, "email=new@example.com"),
		"reused-id":   l.command("CUSTOMER/7", "ACCOUNT/b", "eventId="+e.EventID, "email=bob@example.com"),
		"same":        l.command(her, account, "email=ada@example.com"),
		"euros":       l.command(her, account, "currency=EUR"),
		"joint":       l.command("CUSTOMER/7", account, "currency=EUR"),
		"other-euros": l.command("CUSTOMER/7", "ACCOUNT/b", "currency=EUR"),
		"cc":          l.command("CUSTOMER/7", "ACCOUNT/b", "cc=ada@example.com"),
		"only-value":  []byte(`{"email":"ada@example.com"}`),
		"list":        []byte(`{"email":"ada@example.com","other":"bob@example.com"}`),
		"junk":        []byte(`ada@example.com, "say \"hello\""`),
		"correction": fmt.Appendf(nil, `{"version":1,"redaction":{"order":%q}}`,
			`{"event":"`+e.EventID+`","fields":{"detail.email":{"value":"newer@example.com"}}}`),
	} {
		l.put(name, value)
	}
	l.Exec(`UPDATE audit.dead_letters SET state = 'landed', event_id = $1 WHERE kafka_topic = 'landed'`, e.ID)

	l.expect(requestFor(e, "detail.email"), "landed resent same only-value correction", "reused-id cc list junk")
	l.expect(requestFor(e, "detail.currency"), "landed euros", "joint")
	l.expect(requestFor(e, "detail.quote"), "landed", "junk")
	l.expect(requestFor(e), "landed resent same correction", "reused-id euros joint")

	t.Log("once the value is gone, a letter that was doubtful can still be named")
	l.Redact(e, "detail.email", "")
	r := requestFor(e, "detail.email")
	r.DeadLetters = []string{"cc/0/0"}
	l.expect(r, "landed resent correction cc", "reused-id")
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
	for content, want := range map[string]bool{"42.": true, "id:42": true, "42.50": false, "10.0.0.42": false, "12:42": false} {
		if got := containsID([]byte(content), "42"); got != want {
			t.Errorf("%q: found is %t", content, got)
		}
	}
}

// FuzzDeadLetterSearch checks that no surrounding bytes can hide an id or a value.
func FuzzDeadLetterSearch(f *testing.F) {
	f.Add([]byte("cust-4"), "cust-4", []byte("2"))
	f.Add([]byte("aa"), "aa", []byte("aa"))
	f.Add([]byte{0, 0xff}, "say \"ü\"\\\n", []byte{})
	f.Add([]byte{}, "", []byte("x"))
	f.Add([]byte(`[{"source":{"type":{"string":"A"},"":[]},"detail":{"map":1},`), "", []byte(`"":null,"source":2},{}]`))
	f.Fuzz(func(t *testing.T, before []byte, text string, after []byte) {
		around := slices.Concat(before, after)
		if containsID(around, text) && (text == "" || !bytes.Contains(around, []byte(text))) {
			t.Errorf("found the id %q in %q", text, around)
		}
		flat, _ := flattenJSON(around)
		commandsIn(flat) // must not panic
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
