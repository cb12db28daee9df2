package filter

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func date(text string) (t Time) {
	_ = t.UnmarshalText([]byte(text)) // the tests give only valid ones
	return t
}

// The same SQL gets the same plan, so whatever index serves a flag serves its field.
func TestAFieldIsExactlyItsFlag(t *testing.T) {
	one, other := uuid.NewString(), uuid.NewString()
	v := bank
	v.StoredIDs = []uuid.UUID{identify("cards", "order-1").ID}
	for text, flags := range map[string]Filter{
		`targetId:x`:                                  {TargetID: []string{"x"}},
		`(target_id:(x OR "y, z"))`:                   {TargetID: []string{"x", "y, z"}},
		`sourceType:employee AND SOURCE-ID:e-1`:       {SourceType: []string{"EMPLOYEE"}, SourceID: []string{"e-1"}},
		`action:login,viewd outcome:failure`:          {Action: []string{"login,viewd"}, Outcome: []string{"FAILURE"}},
		`eventId:` + one + ` OR event:` + other:       {Event: []string{one, other}},
		`service:Cards eventId:order-1`:               {Service: []string{"Cards"}, Event: []string{"order-1"}},
		`entity:customer/c/1`:                         {Entity: []string{"CUSTOMER/c/1"}},
		`customerId:c-1`:                              {Attribute: []string{"customerId=c-1"}},
		`BRANCH:7`:                                    {Attribute: []string{"BRANCH=7"}},
		`attribute.device:a=b`:                        {Attribute: []string{"device=a=b"}},
		`detail.a.B:"1 2" detail:c=d`:                 {Detail: []string{"a.B=1 2", "c=d"}},
		`from:2026-01-01 -from:2026-02-01 traceId:AB`: {Range: Range{date("2026-01-01"), date("2026-02-01")}, TraceID: []string{"AB"}},
	} {
		typed := Filter{Query: text}
		got, want := mustResolve(t, typed, v), mustResolve(t, flags, v)
		if !reflect.DeepEqual(got.Where(), want.Where()) || got.Unordered() != want.Unordered() || !reflect.DeepEqual(got.Warnings, want.Warnings) {
			t.Errorf("%s gives %+v and %q, want %+v and %q", text, got.Where(), got.Warnings, want.Where(), want.Warnings)
		}
		moved := got.Flags()
		if !reflect.DeepEqual(moved.Values(), want.Meant.Values()) || !reflect.DeepEqual(got.Events, want.Events) || !reflect.DeepEqual(typed.UUIDs(), flags.UUIDs()) {
			t.Errorf("%s has the flags %v and the ids %v, want %v and %v", text, moved.Values(), got.Events, want.Meant.Values(), want.Events)
		}
	}
	for _, text := range []string{`-sourceId:a`, `sourceId:a*`, `sourceId:a OR targetId:a`, `detail.a:1 OR detail.b:1`, `targetId:b`, `a`} {
		if moved := mustResolve(t, Filter{Query: text, TargetID: []string{"a"}}, v).Flags(); len(moved.Values()) != 2 || moved.Query != text || len(moved.TargetID) != 1 {
			t.Errorf("no flag can say %s, but it gives %v", text, moved.Values())
		}
	}
}

func TestWhatTheCountsAndThePagerAreTold(t *testing.T) {
	for text, want := range map[string]string{
		`-outcome:FAILURE (service:lo* OR own:true) from:30d`: "kinds", `action:LOG*`: "kinds",
		`action:LOGIN OR from:30d`: "", `targetId:x`: "", `-detail.a:1 voided:false`: "",
		`action:LOGIN OR detail.a:1`: "unordered", `entity:CARD/1`: "unordered", `DEVICE_ID>5`: "unordered", `fraud`: "unordered", `voided:true`: "unordered",
	} {
		s := mustResolve(t, Filter{Query: text}, bank)
		if w, only := s.KindWhere(); only != (want == "kinds") || s.Unordered() != (want == "unordered") || only && strings.Contains(w.SQL(), "event_time") {
			t.Errorf("%s: by kind %v, unordered %v, want %q", text, only, s.Unordered(), want)
		}
	}
	s := mustResolve(t, Filter{Query: "from:2026-02-01 to:2026-09-01", Range: Range{date("2026-01-01"), date("2026-08-01")}}, bank)
	within := s.Within(mustResolve(t, Filter{Query: "to:2026-07-01 sourceId:a"}, bank))
	if _, only := within.KindWhere(); only || within.Range() != (Range{date("2026-02-01"), date("2026-07-01")}) || within.Meant.Range != (Range{date("2026-02-01"), date("2026-08-01")}) {
		t.Errorf("within a scope, the range is %v, and %v was meant", within.Range(), within.Meant.Range)
	}
}

func TestAMisspeltFieldIsRefusedAndOtherSlipsAreWarnedOf(t *testing.T) {
	for text, want := range map[string]string{
		`a -outcme:FAILURE`: `q: at position 4: there is no field "outcme"; did you mean outcome?`, `OUTCME:x`: "did you mean outcome?", `@service:x`: "did you mean service?",
		`CUSTOMR_ID:1`: "did you mean CUSTOMER_ID?", `details.amount>1`: "did you mean detail.amount?", `target.id:a:b`: "did you mean targetId?",
		`colour:red`: `position 1: there is no field "colour". Put text in quotes`, `colour:(a:b)`: "there is no field",
		`outcome:(SUCCESS OR FAILED)`: "position 21: outcome must be", `targetId:""`: "position 10: targetId must be text", `entity:c-1`: "TYPE/ID", `detail:x`: "needs a key",
		`detail.n>1,000`: "position 10: expected a number", `action>1`: "holds no number", `own:yes`: "true or false", `from:yesterday`: "position 6: from: expected a time",
		`from:2026-02-01 to:2026-01-01`: "position 20: to must be later", strings.Repeat("a ", maxWords+1): "position 49: the search has more words",
	} {
		_, err := (&Filter{Query: text}).Resolve(&bank)
		if invalid, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) || !strings.Contains(invalid.Problem, fmt.Sprint("position ", invalid.Position, ":")) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
	for text, want := range map[string]string{
		`-action:viewd`: "did you mean VIEWED?", `BRANCH:*`: `no attribute key "BRANCH"`, `attribute.CUSTOMR_ID>1`: "did you mean CUSTOMER_ID?",
		`a or b`: "in capitals", `outcome=FAILURE`: "write outcome:VALUE", `*@example.com`: "only at the end", `tenant:eu:7`: "as a word",
		`detail.amount > 1000`: "no space between", `detail.amount >=-0.5`: "no space between", `“card blocked”`: "straight", `'card blocked'`: "straight",
		`IP_ADDRESS:::1 "a or b" x=1 "*a" action:LOG* ">" <ann@x.org> o'brien`: "",
	} {
		if got := strings.Join(mustResolve(t, Filter{Query: text}, bank).Warnings, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
	if err := (&Filter{Query: "customerId:1"}).Check(); err != nil {
		t.Errorf("without the catalogue an alias is refused: %v", err)
	}
	if err := (&Filter{Query: "a OR from:6m"}).CheckUnits(); err == nil {
		t.Error("6m passes, which may be meant as months")
	}
}

func TestARelativeTimeCountsBackFromThePinnedMoment(t *testing.T) {
	f, fixed := Filter{Query: "a OR from:1d"}, Filter{Query: "from:2026-01-01"}
	f.PinNow()
	fixed.PinNow()
	if len(f.RelativeBounds()) != 1 || len(fixed.RelativeBounds()) != 0 {
		t.Fatalf("got the bounds %v and %v", f.RelativeBounds(), fixed.RelativeBounds())
	}
	f.RelativeBounds()[0].Time = date("2026-01-02").Time
	if args := mustResolve(t, f, bank).Where().Args; !args[len(args)-1].(time.Time).Equal(date("2026-01-01").Time) {
		t.Errorf("got %v", args[len(args)-1])
	}
}

// held returns the condition of a hold, as it is read back.
func held(t *testing.T, s *Selection) Condition {
	t.Helper()
	w, err := s.ForHold()
	if err != nil {
		t.Fatal(err)
	}
	var texts []string
	for _, arg := range w.Args {
		texts = append(texts, fmt.Sprint(arg))
	}
	c, err := ParseCondition(FillTemplate(w.Template(), texts))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAHoldThatIsUnsureKeepsMoreAlsoWhereItIsNegated(t *testing.T) {
	on := func(text string) Condition { return held(t, mustResolve(t, Filter{Query: text}, bank)) }
	e := new(event.Event)
	e.Action, e.Detail, e.Source.Meta = "VIEWED", schemas.Attributes{{Key: "n", Value: "5"}}, schemas.Attributes{{Key: "DEVICE_ID", Value: "d-1"}}
	for _, text := range []string{`-detail.n:5`, `-detail.n>1`, `-detail.n:*`, `-5`, `detail.n:6`, `detail.n<1`, `detail.n:6*`, `6`, `-(action:VIEWED -detail.n:6)`} {
		if e.Redacted = nil; on(text).MayHaveMatched(e) {
			t.Errorf("%s matches", text)
		}
		if e.Redacted = []string{"detail.n"}; !on(text).MayHaveMatched(e) || on(text).Matches(e) {
			t.Errorf("%s may have matched before the correction", text)
		}
	}
	for text, want := range map[string]bool{
		`-sourceId:c-1`: true, `-sourceId:c-2`: true, `sourceId:c-2 OR fraud`: true, `-(-sourceId:c-1)`: true, `sourceId:c-*`: true,
		`sourceId:c-2 -fraud`: false, `-(-sourceId:c-2 OR a)`: false, `sourceId:d-*`: false,
	} {
		if on(text).MayBeAbout([]byte("\x06c-1")) != want {
			t.Errorf("%s: want %v for bytes with c-1", text, want)
		}
	}
	later := &Vocabulary{Actions: Words{"SEEN": "VIEWED"}, AttributeKeys: Words{"GADGET": "DEVICE_ID"}}
	for _, text := range []string{`action:SEEN OR a`, `-action:SEEN`, `GADGET:d*`, `-GADGET:d*`, `-(-action:SEEN OR a)`} {
		if !on(text).Widened(later).Matches(e) {
			t.Errorf("%s must match in one of the two catalogues", text)
		}
	}
	for _, f := range []Filter{{Voided: new(false)}, {Query: "a OR -voided:true"}} {
		if _, err := mustResolve(t, f, bank).ForHold(); err == nil {
			t.Errorf("a voiding would take an event out of a hold on %v", f.Values())
		}
	}
}

func TestAnEditedTreeIsNoCondition(t *testing.T) {
	stored := func(version int, node string) string {
		return fmt.Sprintf(`('{"version":%d,"terms":[%s]}'::text IS NOT NULL) AND (false)`, version, node)
	}
	if c, err := ParseCondition(stored(1, `{"test":"voided"}`)); err != nil || c.Matches(new(event.Event)) {
		t.Errorf("got %v, %v", c, err)
	}
	for _, text := range []string{
		stored(2, `{"test":"voided"}`), stored(1, ``), stored(1, `{"test":"any"}`), stored(1, `{"test":"not","terms":[{"test":"later"}]}`),
		stored(1, `{"test":"column","values":["f()","a"]}`), stored(1, `{"test":"prefix","values":["extra","k","a"]}`), stored(1, `{"test":"party","values":["f(); --","a","B"]}`),
		stored(1, `{"test":"number","values":["detail","k","> f() +","1"]}`), stored(1, `{"test":"time","values":["=","2026-01-01T00:00:00Z"]}`),
	} {
		if c, err := ParseCondition(text); err == nil || !c.Matches(new(event.Event)) {
			t.Errorf("%s must be refused, and leave a condition that matches everything", text)
		}
	}
}

// FuzzQuery checks that an expression is refused at one of its positions, or else gives SQL without
// its text, and a hold that is read back as it was made.
func FuzzQuery(f *testing.F) {
	for _, seed := range []string{`a "b c"* -d`, `-(action:login OR detail.n>=1e3)`, `entity:CARD/* customerId:e*`, `service:x eventId:(a OR b*)`, `from:1d own:false`, `detail."a=b":"'%s$1\\"`, `attribute." ":*`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := (&Filter{Query: strings.ReplaceAll(text, "z", "zzz")}).Resolve(&bank)
		if err != nil {
			if invalid, ok := errors.AsType[*Error](err); !ok || invalid.Name != "q" || invalid.Position < 1 || invalid.Position > 3*utf8.RuneCountInString(text)+1 {
				t.Fatalf("got %v", err)
			}
			return
		}
		if sql := s.Where().SQL(); strings.Contains(strings.ToLower(sql), "zzz") || strings.Contains(sql, "()") {
			t.Fatalf("got %s", sql)
		}
		if _, err := s.ForHold(); err == nil && text != "" {
			if c, e := held(t, s), new(event.Event); c.Query != s.Meant.Query || c.Matches(e) != s.Matches(e) {
				t.Fatalf("the hold is %+v", c)
			}
		}
	})
}
