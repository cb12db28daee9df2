package deadletter

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

const hidden = "ada@example.com"

// pile is a database of dead letters, each newer than the one before, and a registry that decodes them.
type pile struct {
	*readtest.DB
	Reader
	t      testing.TB
	policy *protect.Policy
	added  int
}

func newDecoder(t testing.TB, url string) *avro.Decoder {
	decoder, err := connect.Decoder(&config.Settings{Registry: config.Registry{URL: url}})
	readtest.Must(t, err)
	return decoder
}

func newPile(t testing.TB) *pile {
	registry := testenv.Registry(t)
	registry.SeedSchema("commands", 1, 1, sr.Schema{Schema: schemas.CommandV1})
	p := &pile{DB: readtest.New(t)}
	p.Reader = Reader{Store: p.DB.Store, Decoder: newDecoder(t, registry.URL())}
	p.policy, _ = readtest.Policy(t)
	return p.emptyFor(t)
}

func (p *pile) emptyFor(t testing.TB) *pile {
	p.Exec(t, `DELETE FROM audit.dead_letters; DELETE FROM audit.outbox`)
	return &pile{DB: p.DB, Reader: p.Reader, t: t, policy: p.policy}
}

// refuse stores a command with the catalogue's own refusal, unless edit gives it another.
func (p *pile) refuse(form, service, action string, edit ...func(*schemas.CreateAuditLogCommandV1, *event.DeadLetter)) *event.DeadLetter {
	p.t.Helper()
	p.added++
	letter := newLetter(p.added, event.StateWaiting)
	letter.Reason = ""
	c := &schemas.CreateAuditLogCommandV1{
		Source: schemas.Source{Type: "CUSTOMER", ID: new("cust-1")}, Action: action, Target: schemas.Target{Type: "ACCOUNT", ID: new(fmt.Sprint("acc-", p.added))},
		EventTime: time.Now(), Service: &service, Detail: map[string]string{"email": hidden},
	}
	for _, edit := range edit {
		edit(c, letter)
	}
	var err error
	letter.Value, err = avro.AppendCommand(nil, 1, c)
	readtest.Must(p.t, err)
	decode := func() *event.Event {
		e := new(event.Event)
		readtest.Must(p.t, p.Decoder.Command(p.t.Context(), letter.Record(), &e.AuditEventV1))
		return e
	}
	if refusal, refused := errors.AsType[*schemas.Refusal](p.policy.Apply(decode(), nil)); refused && letter.Reason == "" {
		letter.Reason, letter.Message = refusal.Reason, refusal.Message
	}
	switch form {
	case event.FormProtected:
		letter.Kept = p.policy.Protected(letter.RecordID, decode(), origin.Proof{}, new(kgo.Record))
	case event.FormSealed:
		letter.Kept = p.policy.Keys.Sealed(letter.RecordID, letter.Record())
	}
	p.InsertLetter(p.t, letter)
	return letter
}

func because(reason schemas.Reason, message string) func(*schemas.CreateAuditLogCommandV1, *event.DeadLetter) {
	return func(_ *schemas.CreateAuditLogCommandV1, letter *event.DeadLetter) {
		letter.Reason, letter.Message = reason, message
	}
}

func (p *pile) groups(c Criteria) []*Group {
	p.t.Helper()
	listing, err := p.Groups(p.t.Context(), c, OpenStates, Page{Limit: 100})
	readtest.Must(p.t, err)
	return listing.Groups
}

func (p *pile) expectGroups(c Criteria, want ...string) {
	p.t.Helper()
	var got []string
	for _, g := range p.groups(c) {
		got = append(got, fmt.Sprintf("%d %s %s/%s/%s", g.Count, g.Reason, g.Value, g.Service, g.Topic))
	}
	if !slices.Equal(got, want) {
		p.t.Errorf("the groups are\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// expectStates takes the first letter of each dead letter's state, oldest first.
func (p *pile) expectStates(want string) {
	p.t.Helper()
	if got := strings.Join(readtest.Column[string](p.t, p.DB, `SELECT left(state, 1) FROM audit.dead_letters ORDER BY kafka_offset`), ""); got != want {
		p.t.Errorf("the states are %s, want %s", got, want)
	}
}

const original, protected, sealed = event.FormOriginal, event.FormProtected, event.FormSealed

func TestGroups(t *testing.T) {
	shared := newPile(t)
	for name, test := range map[string]func(*testing.T, *pile){
		"a group has one cause and one service":      oneCauseAndOneService,
		"a change takes one group":                   aChangeTakesOneGroup,
		"an id never comes to mean another group":    anIDKeepsItsMeaning,
		"pages have each letter and each group once": pagesHaveEachOnce,
		"a scope and a search go by the command":     scopesAndSearches,
		"a letter that changed since the scan stays": aChangedLetterStays,
		"a search takes the catalogue's keys":        aSearchTakesTheCataloguesKeys,
		"a search tells nothing of stored events":    aSearchIgnoresStoredIDs,
	} {
		t.Run(name, func(t *testing.T) { test(t, shared.emptyFor(t)) })
	}
}

func oneCauseAndOneService(t *testing.T, p *pile) {
	long := strings.Repeat("é", 200)
	p.refuse(original, "loans", " levitated")
	p.refuse(original, "loans", "LEVITATED", because(schemas.ReasonUnknownAction, "action is not in the catalogue; an older catalogue's advice"))
	p.refuse(protected, "loans", "Levitated")
	for range 2 {
		p.refuse(original, "loans", "VIEWED", because(schemas.ReasonConflictingID, "eventId: event "+uuid.NewString()+" exists with other content"))
		p.refuse(original, "loans", "VIEWED", because(schemas.ReasonMalformedPayload, fmt.Sprintf("the record: %d bytes follow its last field", p.added)))
	}
	p.refuse(original, "cards", "LEVITATED")
	p.refuse(original, "", "LEVITATED")
	p.refuse(original, "", "LEVITATED", func(_ *schemas.CreateAuditLogCommandV1, d *event.DeadLetter) { d.Topic = "other" })
	p.refuse(sealed, "loans", "LEVITATED")
	p.refuse(original, "loans", "SANK")
	p.refuse(original, long+"a", "SANK")
	p.refuse(original, long+"b", "SANK")
	p.refuse(original, "loans", "VIEWED", because(schemas.ReasonUnknownSchema, "schema 7 is not in the registry, or is hidden"))
	p.refuse(original, "loans", "VIEWED", because(schemas.ReasonUnknownSchema, "schema 8 is not in the registry, or is hidden"))
	p.refuse(protected, "loans", "VIEWED", func(c *schemas.CreateAuditLogCommandV1, _ *event.DeadLetter) { c.Target.Type = "YACHT" })
	p.refuse(protected, "loans", "VIEWED", func(c *schemas.CreateAuditLogCommandV1, _ *event.DeadLetter) { c.Source.Type = "ROBOT" })
	p.refuse(original, "loans", "VIEWED", func(c *schemas.CreateAuditLogCommandV1, _ *event.DeadLetter) {
		c.Source.Meta = map[string]string{"a; b": hidden}
	})
	cut := "1 unknown_action SANK/" + long[:maxShownBytes] + "…/"
	p.expectGroups(Criteria{},
		"3 unknown_action Levitated/loans/", "2 malformed_payload //commands", "2 conflicting_id /loans/",
		"1 unknown_attribute A; B/loans/", "1 unknown_source_type ROBOT/loans/", "1 unknown_target_type YACHT/loans/",
		"1 unknown_schema 8//commands", "1 unknown_schema 7//commands", cut, cut, "1 unknown_action SANK/loans/",
		"1 unknown_action //commands", "1 unknown_action LEVITATED//other", "1 unknown_action LEVITATED//commands", "1 unknown_action LEVITATED/cards/")
	if all, err := json.Marshal(p.groups(Criteria{})); err != nil || strings.Contains(string(all), hidden) {
		t.Errorf("the groups show a hidden value: %s, %v", all, err)
	}
}

func aChangeTakesOneGroup(t *testing.T, p *pile) {
	p.refuse(original, "loans", "LEVITATED")
	p.refuse(original, "cards", "LEVITATED")
	p.refuse(original, "loans", "SANK")
	p.refuse(protected, "loans", "LEVITATED")
	group := Selection{Criteria: Criteria{Group: p.groups(Criteria{})[0].ID}}
	p.refuse(original, "loans", "LEVITATED") // after the look, and before the click

	_, err := p.Discard(t.Context(), group, record)
	readtest.Must(t, err)
	p.expectStates("dwwdw")
	p.Exec(t, `UPDATE audit.dead_letters SET state = 'waiting'`)
	_, err = p.Retry(t.Context(), group, record)
	readtest.Must(t, err)
	p.expectStates("rwwrr")

	p.Exec(t, `UPDATE audit.dead_letters SET state = 'landed' WHERE state = 'retrying'`)
	if changed, err := p.Retry(t.Context(), group, record); err != nil || len(changed) > 0 {
		t.Errorf("a group with no letters left changed %v: %v", changed, err)
	}
	p.expectStates("lwwll")
}

func anIDKeepsItsMeaning(t *testing.T, p *pile) {
	down := testenv.Registry(t)
	down.Close()
	for change, c := range map[string]struct {
		decoder *avro.Decoder
		want    error
	}{
		`UPDATE audit.dead_letters SET reason = 'conflicting_id', message = 'eventId: exists'`:   {p.Decoder, ErrGroupGone},
		`UPDATE audit.dead_letters SET value = NULL`:                                             {p.Decoder, ErrGroupGone},
		`DELETE FROM audit.dead_letters WHERE kafka_offset = 2`:                                  {p.Decoder, ErrGroupGone},
		`SELECT 'with no registry, both letters would be in the group of those with no service'`: {nil, ErrGroupGone},
		`SELECT 'nor may an outage have that effect'`:                                            {newDecoder(t, down.URL()), ErrRegistry},
	} {
		p := p.emptyFor(t)
		p.refuse(original, "cards", "SANK")
		p.refuse(original, "loans", "LEVITATED")
		group := Selection{Criteria: Criteria{Group: p.groups(Criteria{})[0].ID}}
		p.Exec(t, change)
		p.Decoder = c.decoder
		if changed, err := p.Retry(t.Context(), group, record); !errors.Is(err, c.want) || len(changed) > 0 {
			t.Errorf("after %s it changed %v: %v", change, changed, err)
		}
	}
}

func aChangedLetterStays(t *testing.T, p *pile) {
	p.refuse(original, "loans", "LEVITATED")
	p.refuse(original, "loans", "LEVITATED")
	matching, err := p.selected(t.Context(), Selection{Criteria: Criteria{Group: p.groups(Criteria{})[0].ID}}, OpenStates, false)
	readtest.Must(t, err)
	p.Exec(t, `UPDATE audit.dead_letters SET retries = 1, reason = 'missing_id' WHERE kafka_offset = 1`)
	_, err = p.DiscardDeadLetters(t.Context(), matching, func(n int) *schemas.AuditEventV1 { return record("DEAD_LETTERS_DISCARDED", n) })
	readtest.Must(t, err)
	p.expectStates("wd")
}

func pagesHaveEachOnce(t *testing.T, p *pile) {
	for i := range 16 {
		p.refuse(original, fmt.Sprint("service-", min(i, 4)), "LEVITATED")
	}
	p.Exec(t, `UPDATE audit.dead_letters SET refused_at = date_trunc('day', refused_at) + kafka_offset / 4 * interval '1 microsecond'`)
	all := p.groups(Criteria{})
	for criteria, where := range map[string]string{"": "true", all[0].ID: "kafka_offset > 4"} {
		want := readtest.Column[uuid.UUID](t, p.DB, `SELECT record_id FROM audit.dead_letters WHERE `+where+` ORDER BY refused_at DESC, record_id DESC`)
		var got []uuid.UUID
		for cursor := new(""); cursor != nil && len(got) < 20; {
			l, err := p.List(t.Context(), Criteria{Group: criteria}, OpenStates, Page{*cursor, 3})
			readtest.Must(t, err)
			if cursor = l.NextCursor; l.Total() != int64(len(want)) || len(l.DeadLetters) == 0 {
				t.Errorf("a page has %d letters, and counts %d", len(l.DeadLetters), l.Total())
			}
			for _, letter := range l.DeadLetters {
				got = append(got, letter.RecordID)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("the pages of group %q have %v, want %v", criteria, got, want)
		}
	}
	var got []*Group
	for cursor := new(""); cursor != nil && len(got) < 20; {
		l, err := p.Groups(t.Context(), Criteria{}, OpenStates, Page{*cursor, 2})
		readtest.Must(t, err)
		if got, cursor = append(got, l.Groups...), l.NextCursor; cursor != nil {
			if _, err := p.List(t.Context(), Criteria{}, OpenStates, Page{*cursor, 2}); err == nil {
				t.Error("the list of letters took a cursor of groups")
			}
		}
	}
	if len(all) != 5 || !slices.EqualFunc(got, all, func(a, b *Group) bool { return *a == *b }) {
		t.Errorf("the pages have %d groups, and one list has %d", len(got), len(all))
	}
}

func scopesAndSearches(t *testing.T, p *pile) {
	p.Exec(t, `INSERT INTO audit.actions (name, aliases, category) VALUES ('VIEWED', '{SEEN}', 'access')`)
	mine := p.refuse(protected, "loans", "LEVITATED")
	other := p.refuse(original, "cards", "seen", because(schemas.ReasonConflictingID, "eventId: exists"))
	unread := p.refuse(sealed, "loans", "LEVITATED")
	const loans, cards = "1 unknown_action LEVITATED/loans/", "1 conflicting_id /cards/"
	p.expectGroups(Criteria{Query: "acc-1"}, loans)
	p.expectGroups(Criteria{Query: "action:VIEWED category:access own:false"}, cards)
	p.expectGroups(Criteria{Query: "service:loans " + hidden})
	foreign := Criteria{Group: p.groups(Criteria{Query: "service:cards"})[0].ID}

	for _, scope := range []string{"-action:VIEWED", "-category:access", "service:loans"} {
		var err error
		p.Scope, err = (&filter.Filter{Query: scope}).Resolve(new(filter.Vocabulary))
		readtest.Must(t, err)
		p.expectGroups(Criteria{}, loans)
	}
	p.expectGroups(Criteria{Query: "service:cards OR service:loans"}, loans)
	l, err := p.List(t.Context(), Criteria{Reason: []string{"unknown_action", "conflicting_ic"}}, OpenStates, Page{Limit: 9})
	if err != nil || len(l.DeadLetters) != 1 || l.Total() != 1 || len(l.Warnings) > 0 {
		t.Errorf("listed %+v: %v", l, err)
	}
	for letter, want := range map[*event.DeadLetter]error{mine: nil, other: ErrNotFound, unread: ErrNotFound} {
		if _, err := p.Get(t.Context(), letter.RecordID); !errors.Is(err, want) {
			t.Errorf("letter %d: got %v, want %v", letter.Offset, err, want)
		}
	}
	if _, err := p.Retry(t.Context(), Selection{Criteria: foreign}, record); !errors.Is(err, ErrGroupGone) {
		t.Errorf("a group outside the scope: %v", err)
	}
	_, err = p.Discard(t.Context(), Selection{Names: Names{RecordIDs: []uuid.UUID{other.RecordID}}}, record)
	readtest.Must(t, err)
	_, err = p.Retry(t.Context(), Selection{All: true}, record)
	readtest.Must(t, err)
	p.expectStates("rww")
}

func aSearchTakesTheCataloguesKeys(t *testing.T, p *pile) {
	p.Exec(t, `INSERT INTO audit.attribute_keys (name, aliases) VALUES ('CUSTOMER_ID', '{CUSTOMERID}')`)
	p.refuse(original, "cards", "LEVITATED")
	p.refuse(original, "loans", "LEVITATED", func(c *schemas.CreateAuditLogCommandV1, _ *event.DeadLetter) {
		c.Target.Meta = map[string]string{"customerId": "cust-42"}
	})
	c, err := Criteria{Query: "customerId:cust-42"}.Resolve()
	readtest.Must(t, err)
	p.expectGroups(c, "1 unknown_action LEVITATED/loans/")
	_, err = p.Groups(t.Context(), Criteria{Query: "custmerId:cust-42"}, OpenStates, Page{Limit: 1})
	if invalid, ok := errors.AsType[*filter.Error](err); !ok || !strings.Contains(invalid.Problem, "did you mean CUSTOMER_ID?") {
		t.Errorf("a misspelt key gave %v", err)
	}
}

func aSearchIgnoresStoredIDs(t *testing.T, p *pile) {
	stored := readtest.WithProducersID(readtest.Event("a", readtest.Time("2026-03-01T10:00:00Z")), "cards", "order-1")
	p.refuse(original, "loans", "LEVITATED", func(c *schemas.CreateAuditLogCommandV1, _ *event.DeadLetter) { c.EventID = &stored.EventID })
	const want = "1 unknown_action LEVITATED/loans/"
	p.expectGroups(Criteria{Query: "eventId:" + stored.EventID}, want)
	p.Insert(t, stored)
	p.expectGroups(Criteria{Query: "eventId:" + stored.EventID}, want)
}

func TestTheFirstReleasesMessageHasTheSameCause(t *testing.T) {
	const unframed = "the value does not start with a magic byte and a schema id"
	first := causeOf(schemas.ReasonBadFraming, unframed+"; send Avro through a schema registry serializer")
	if today := causeOf(schemas.ReasonBadFraming, unframed+", and may be bare Avro; send Avro through a Confluent-compatible serializer"); first != today {
		t.Errorf("the causes are %q and %q", first, today)
	}
}

// BenchmarkLargeGroup lists and retries a group of 100,000 letters.
func BenchmarkLargeGroup(b *testing.B) {
	for _, form := range []string{original, protected} {
		p := newPile(b)
		p.refuse(form, "loans", "LEVITATED")
		p.Exec(b, `INSERT INTO audit.dead_letters (record_id, kafka_topic, kafka_partition, kafka_offset, refused_at, reason, message, form, value, headers)
			SELECT gen_random_uuid(), kafka_topic, 0, n, refused_at, reason, message, form, value, headers FROM audit.dead_letters, generate_series(2, 100000) n`)
		group := Selection{Criteria: Criteria{Group: p.groups(Criteria{})[0].ID}}
		b.Run(form+"/groups", func(b *testing.B) {
			for b.Loop() {
				p.expectGroups(Criteria{}, "100000 unknown_action LEVITATED/loans/")
			}
		})
		b.Run(form+"/search", func(b *testing.B) {
			for b.Loop() {
				p.expectGroups(Criteria{Query: "service:loans"}, "100000 unknown_action LEVITATED/loans/")
			}
		})
		b.Run(form+"/retry", func(b *testing.B) {
			for b.Loop() {
				if changed, err := p.Retry(b.Context(), group, record); err != nil || len(changed) != 100_000 {
					b.Fatalf("retried %d: %v", len(changed), err)
				}
			}
		})
	}
}
