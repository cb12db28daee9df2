package report

import (
	"crypto/rand"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must = readtest.Must

// fixture is a signed log under the bank catalogue. Each event that it makes is a second after the one before.
type fixture struct {
	*ledgertest.Log
	reader query.Reader
	clock  time.Time
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Log: ledgertest.New(t), clock: ledgertest.Event(time.March).EventTime.Truncate(time.Hour)}
	f.reader = query.Reader{Store: f.Store}
	f.useCatalog(t, "bank")
	return f
}

func (f *fixture) useCatalog(t *testing.T, name string) {
	catalog, err := enums.Load(name)
	must(t, err)
	tables := postgres.Catalog{Digest: name}
	for _, kind := range catalog.SourceTypes() {
		tables.SourceTypes = append(tables.SourceTypes, postgres.CatalogEntry{Name: kind.Name, Aliases: kind.Aliases})
	}
	for _, kind := range catalog.TargetTypes() {
		tables.TargetTypes = append(tables.TargetTypes, postgres.CatalogEntry{Name: kind.Name})
	}
	for _, key := range catalog.AttributeKeys() {
		tables.AttributeKeys = append(tables.AttributeKeys, postgres.CatalogEntry{Name: key.Name})
	}
	for _, a := range catalog.Actions() {
		tables.Actions = append(tables.Actions, postgres.CatalogEntry{Name: a.Name, Category: a.Category, Severity: a.Severity, Sentence: a.Sentence})
	}
	_, err = f.Store.SaveCatalog(t.Context(), tables, event.Operator("test"))
	must(t, err)
}

// as returns the fixture with a reader that has only the rights of one duty.
func (f *fixture) as(t *testing.T, duty postgres.Duty) *fixture {
	role := string(duty) + "_" + strings.ToLower(rand.Text())
	f.Exec(`CREATE ROLE ` + role)
	t.Cleanup(func() { f.Exec(`DROP OWNED BY ` + role + `; DROP ROLE ` + role) })
	_, err := f.Store.Grant(t.Context(), []postgres.Grant{{Role: role, Duty: duty}})
	must(t, err)
	t.Setenv("PGOPTIONS", "-c role="+role)
	limited := *f
	limited.reader.Store, err = postgres.Open(t.Context(), &config.Settings{Database: config.Database{URL: f.DB.Config().ConnString()}})
	must(t, err)
	t.Cleanup(limited.reader.Store.Close)
	return &limited
}

// event takes values as KEY=VALUE, where a key that starts with s. or t. is an attribute of the source or the target.
func (f *fixture) event(source, action, target string, values ...string) *event.Event {
	f.clock = f.clock.Add(time.Second)
	e := readtest.Event("", f.clock)
	e.Source.Type, e.Source.ID, _ = strings.Cut(source, "/")
	e.Target.Type, e.Target.ID, _ = strings.Cut(target, "/")
	e.Action, e.Category = action, map[string]string{"VIEWED": "access", "LOGGED_IN": "authentication"}[action]
	for _, pair := range values {
		into := &e.Detail
		if side := map[string]*schemas.Attributes{"s.": &e.Source.Meta, "t.": &e.Target.Meta}[pair[:2]]; side != nil {
			into, pair = side, pair[2:]
		}
		key, value, _ := strings.Cut(pair, "=")
		*into = append(*into, schemas.Attribute{Key: key, Value: value})
		into.Sort()
	}
	return e
}

func (f *fixture) job(t *testing.T, name, format, person string) *Job {
	t.Helper()
	set, err := Load(nil)
	must(t, err)
	job := &Job{Definition: set[name], Format: format, Values: map[string]string{}, MayReadLetters: true}
	if job.Takes(Person) {
		job.Values[Person] = person
	}
	return job
}

func (f *fixture) run(t *testing.T, job *Job) string {
	t.Helper()
	var out strings.Builder
	must(t, job.Check())
	must(t, job.Run(t.Context(), f.reader, &out))
	return out.String()
}

// rows returns the rows of one kind from a report's CSV.
func rows(t *testing.T, text, kind string) (found []map[string]string) {
	t.Helper()
	records, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll()
	must(t, err)
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, name := range records[0] {
			row[name] = record[i]
		}
		if row["kind"] == kind {
			found = append(found, row)
		}
	}
	return found
}

// expect requires each part, or its absence if it starts with !.
func expect(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if part, absent := strings.CutPrefix(part, "!"); strings.Contains(text, part) == absent {
			t.Errorf("has %q: %t, in:\n%.6000s", part, absent, text[max(strings.Index(text, "<body>"), 0):])
		}
	}
}

func TestReports(t *testing.T) {
	f := newFixture(t)
	t.Run("with no checkpoint", f.unsigned)
	t.Run("approvals", f.approvals)
	t.Run("the handout", f.handout)
	t.Run("text stays text", f.text)
	t.Run("what it rests on", f.basis)
	t.Run("dropped events", f.dropped)
	t.Run("database roles", f.roles)
	t.Run("another catalogue's report", f.notApplicable)
	t.Run("a long section", f.long)
	t.Run("between organisations", f.exchange)
}

func (f *fixture) unsigned(t *testing.T) {
	failed := f.event("CUSTOMER/c-0", "LOGGED_IN", "SYSTEM/app")
	failed.Outcome = schemas.OutcomeFailure
	f.Write(failed, f.event("CUSTOMER/c-ok", "LOGGED_IN", "SYSTEM/app"))
	set, err := Load(nil)
	must(t, err)
	if len(set) != 7 {
		t.Fatalf("the reports are %v", set.Names())
	}
	for _, name := range set.Names() {
		for format, ending := range map[string]string{"html": "</html>\n", "csv": ",\"none\"\r\n"} {
			text := f.run(t, f.job(t, name, format, "CUSTOMER/c-0"))
			if expect(t, text, "no signing key", "no certification", "Filter: ", "From the start of the log", "!auditsink verify", "!c-ok"); !strings.HasSuffix(text, ending) {
				t.Errorf("%s as %s lacks its end", name, format)
			}
		}
	}
	expect(t, f.run(t, f.job(t, "authentication-failures", "html", "")), failed.EventID, "<svg", "auditsink query --query")
}

func (f *fixture) approvals(t *testing.T) {
	// Each step is who does what, and ends in "elsewhere" if it is on another target.
	histories := map[string]string{
		"approved by bank user b":               "a CHANGE_REQUESTED, b CHANGE_APPROVED, a ATTRIBUTE_CHANGED",
		"approved by bank user c":               "b CHANGE_REJECTED, c CHANGE_APPROVED, a CHANGE_APPROVED, a ATTRIBUTE_CHANGED, b CHANGE_REJECTED",
		"rejected by bank user c":               "b CHANGE_APPROVED, c CHANGE_REJECTED, a ATTRIBUTE_CHANGED",
		"approved only by bank user a":          "a CHANGE_APPROVED, a ATTRIBUTE_CHANGED",
		"approved only by bank user b":          "b CHANGE_REQUESTED, b CHANGE_APPROVED, a ATTRIBUTE_CHANGED",
		"approved only by bank user c":          "c CHANGE_APPROVED, c CHANGE_REQUESTED, a ATTRIBUTE_CHANGED",
		"approved by bank user d":               "d CHANGE_APPROVED, a ATTRIBUTE_CHANGED, d CHANGE_REQUESTED",
		"approved only afterwards":              "a ATTRIBUTE_CHANGED, b CHANGE_APPROVED",
		"no approval for this reference":        "b CHANGE_APPROVED elsewhere, a ATTRIBUTE_CHANGED",
		"no approval for this reference and ta": "b CHANGE_APPROVED voided, a ATTRIBUTE_CHANGED",
	}
	var events []*event.Event
	for want, history := range histories {
		for step := range strings.SplitSeq(history, ", ") {
			words := append(strings.Fields(step), "")
			e := f.event("BANK_USER/"+words[0], words[1], "ACCOUNT/1"+strings.TrimSuffix(words[2], "voided"), "change.ticketId="+want)
			if events = append(events, e); words[2] == "voided" {
				e.Service = "voided"
			}
		}
	}
	early, late := f.event("BANK_USER/b", "CHANGE_APPROVED", "SYSTEM", "change.ticketId=approved by"), f.event("SYSTEM", "STATUS_CHANGED", "SYSTEM", "change.ticketId=approved by")
	f.Write(append(events, early, late, f.event("BANK_USER/a", "DELETED", "CARD/1"))...)
	f.Exec(`UPDATE audit.events SET voided = true WHERE service = 'voided'`)

	job := f.job(t, "changes", "csv", "")
	found := rows(t, f.run(t, job), "event")
	for _, row := range found {
		want := row["detail.change.ticketId"]
		if want == "" {
			want = "it has no reference"
		}
		if !strings.HasPrefix(row["approval"], want) || strings.Contains(row["section"], "with an") != strings.HasPrefix(want, "approved by") {
			t.Errorf("%q is told as %q under %q", want, row["approval"], row["section"])
		}
	}
	if len(found) != len(histories)+2 {
		t.Errorf("there are %d changes", len(found))
	}
	job = f.job(t, "changes", "csv", "")
	job.Period = filter.Range{From: filter.Time{Time: late.EventTime}, To: filter.Time{Time: f.clock}}
	if found = rows(t, f.run(t, job), "event"); len(found) != 1 || !strings.Contains(found[0]["approval"], early.EventID) {
		t.Errorf("a change that was approved before the period gives %v", found)
	}
}

func (f *fixture) handout(t *testing.T) {
	mine := []*event.Event{
		f.event("CUSTOMER/cust-42", "LOGGED_IN", "SYSTEM/app", "s.IP_ADDRESS=mine-1"),
		f.event("CUSTOMER/cust-42", "VIEWED", "CARD/mine-2"),
		f.event("BANK_USER/other-1", "VIEWED", "ACCOUNT/mine-3", "t.CUSTOMER_ID=cust-42", "s.IP_ADDRESS=other-2", "note=mine-4 by other-1 other-1", "joint.customerId=other-18",
			"change.approver=other-19", "approval.approvers.0=other-20", "checkedBy=other-21", "advisor.employeeId=other-22", "bytes=mine-7"),
		f.event("CUSTOMER/cust-42", "CREATED", "TRANSACTION/other-3", "t.CUSTOMER_ID=other-4", "payee=other-5"),
		f.event("CUSTOMER/other-6", "COMMUNICATED", "CUSTOMER/cust-42", "s.DEVICE_ID=other-7", "from=other-8"),
		f.event("BANK_USER/other-9", "VIEWED", "CUSTOMER/other-10", "s.CUSTOMER_ID=cust-42", "s.ROLE=other-11"),
	}
	mine[2].OriginalEventID, mine[3].OriginalEventID = "view-other-1", "pay-other-4"
	read := func(text string) *event.Event {
		e := f.event("API_TOKEN/other-12", event.OwnPrefix+query.Searched, "EVENTS", "filter="+text)
		e.Origin = schemas.OriginAuditsink
		return e
	}
	mine = append(mine, read("entity=CUSTOMER/cust-42&entity=CUSTOMER/other-13"))
	byStaff := f.event("BANK_USER/emp-7", "VIEWED", "ACCOUNT/other-14", "note=other-15", "s.IP_ADDRESS=mine-5")
	// `redact` finds this one too, though the catalogue has no such key.
	unlisted := f.event("SYSTEM", "CREATED", "CARD/mine-6", "t.BANK_USER_ID=emp-7")
	f.Write(append(mine, byStaff, unlisted, read("entity=CUSTOMER/cust-420"), f.event("CUSTOMER/cust-420", "VIEWED", "ACCOUNT/cust-42"))...)
	f.Exec(`INSERT INTO audit.dead_letters (record_id, refused_at, kafka_topic, kafka_partition, kafka_offset, reason, message, headers, value)
		SELECT gen_random_uuid(), now(), 't', 0, 0, 'missing_id', 'other-16', '[]', convert_to(unnest(ARRAY['other-17 cust-42', 'none']), 'UTF8')`)

	for _, format := range []string{"html", "csv"} {
		expect(t, f.run(t, f.job(t, "personal-data", format, "customer/cust-42")), "mine-1", "mine-2", "mine-3", "mine-4", "mine-7", "!other-",
			"a bank user viewed account mine-3", "you created a transaction", "another customer communicated about customer cust-42 (you)")
		expect(t, f.run(t, f.job(t, "personal-data", format, "EMPLOYEE/emp-7")), "you viewed an account", "mine-5", "mine-6", "!other-")
	}
	text := f.run(t, f.job(t, "personal-data", "csv", "CUSTOMER/cust-42"))
	if !slices.EqualFunc(rows(t, text, "event"), mine, func(row map[string]string, e *event.Event) bool { return row["eventId"] == e.EventID }) {
		t.Errorf("the entries are %v", rows(t, text, "event"))
	}
	expect(t, text, `may mention you",total,1,`)
	expect(t, f.run(t, f.job(t, "who-viewed", "html", "CUSTOMER/cust-42")), "Viewed by others: 2", "bank user other-1", "own login: 1", "api token other-12")
	expect(t, f.run(t, f.job(t, "log-health", "html", "")), "Dead letters: 2", "Reads and refusals: 2", "!other-16")

	t.Log("a parameter stays a value")
	for _, id := range []string{`x" OR action:VIEWED OR sourceId:"y`, `x\" OR action:* OR "`, `cust-4*`, `x) OR (action:*`, `$person`, `x,CUSTOMER/cust-42`} {
		for _, name := range []string{"personal-data", "who-viewed"} {
			if found := rows(t, f.run(t, f.job(t, name, "csv", "CUSTOMER/"+id)), "event"); len(found) > 0 {
				t.Errorf("%s finds %v", id, found)
			}
		}
	}
}

func (f *fixture) text(t *testing.T) {
	const markup = `<script>alert(1)</script>"><img src=x>`
	e := f.event("BANK_USER/"+markup, "VIEWED", "CARD/\u202ecba", "s.ROLE==HYPERLINK(1)")
	f.Write(e)
	expect(t, f.run(t, f.job(t, "staff-access", "html", "")), "&lt;script&gt;alert(1)", `\u202ecba`, "!<script", "!<img", "!\u202e", "!://", "!url(")
	expect(t, f.run(t, f.job(t, "staff-access", "csv", "")), ",'=HYPERLINK(1),")
}

func (f *fixture) basis(t *testing.T) {
	month := time.Date(2019, time.May, 1, 0, 0, 0, 0, time.UTC)
	f.Enqueue(ledger.Statement{Drop: &ledger.Drop{From: month, To: month.AddDate(0, 1, 0)}}, f.Key)
	checkpoint := f.Seal()
	for _, format := range []string{"html", "csv"} {
		expect(t, strings.ReplaceAll(f.run(t, f.job(t, "staff-access", format, "")), "&#43;", "+"), checkpoint.Root.String(), "--checkpoint report.checkpoint",
			"dropped the events of 2019-05", "!not sealed yet", "!no signing key", "!scope", "Doors and elevators", "does not apply")
	}
	f.Write(f.event("BANK_USER/late", "VIEWED", "LOAN/1"))
	job := f.job(t, "staff-access", "csv", "")
	job.Period.From = filter.Time{Time: month.AddDate(0, 1, 0)}
	expect(t, f.run(t, job), "not covered by the checkpoint: 1 of 5 events", "From 2019-06-01T00:00:00Z", "!dropped")

	scoped := *f
	var err error
	scoped.reader.Scope, err = f.reader.ResolveScope(t.Context(), "targetType:LOAN")
	must(t, err)
	expect(t, scoped.run(t, f.job(t, "staff-access", "csv", "")), "scope narrowed this report to events that match targetType:LOAN", "bank user late", "!emp-7")
	expect(t, scoped.run(t, f.job(t, "log-health", "html", "")), "Dead letters: not counted", "!missing_id")
}

func (f *fixture) notApplicable(t *testing.T) {
	d, err := parse([]byte("version: 1\nname: doors\nsections: [{title: Doors, query: 'action:PASSED_THROUGH -outcome:FAILURE'}]"))
	must(t, err)
	for _, job := range []*Job{{Definition: d}, f.job(t, "personal-data", "html", "PATIENT/7")} {
		err = job.Run(t.Context(), f.reader, io.Discard)
		if refused, ok := errors.AsType[*NotApplicableError](err); !ok || !strings.HasSuffix(refused.Obstacle, "no action PASSED_THROUGH") && !strings.HasSuffix(refused.Obstacle, "no type PATIENT") {
			t.Errorf("%s gives %v", job.Name, err)
		}
	}
	t.Log("history outlives the catalogue")
	f.Write(f.event("SYSTEM", "PASSED_THROUGH", "SYSTEM"))
	expect(t, f.run(t, &Job{Definition: d}), "Doors: 1")
}

func (f *fixture) long(t *testing.T) {
	// Few large events reach the limit on bytes sooner than many small ones reach that on rows.
	const n = 40
	var events []*event.Event
	for i := range n {
		events = append(events, f.event("BANK_USER/busy", "VIEWED", fmt.Sprint("CARD/", i), "s.ROLE="+strings.Repeat("x", keptBytes/(n-5))))
	}
	f.Write(events...)
	job := f.job(t, "staff-access", "html", "")
	job.Query = "sourceId:busy"
	expect(t, f.run(t, job), "Data accessed: 40", "only the first 34 of 40 events are listed", "!"+events[n-1].EventID)
	defer func(was int) { largeReport = was }(largeReport)
	var grew []int
	largeReport, job.Format, job.Grew = n/10, "csv", func(events int) error { grew = append(grew, events); return nil }
	if found := rows(t, f.run(t, job), "event"); len(found) != n || !slices.Equal(grew, []int{n / 10}) {
		t.Errorf("the CSV has %d events, and went beyond %v", len(found), grew)
	}
}

// dropped follows basis, which has stated that a month was dropped.
func (f *fixture) dropped(t *testing.T) {
	job := f.job(t, "personal-data", "csv", "CUSTOMER/cust-42")
	before := len(rows(t, f.run(t, job), "event"))
	expect(t, strings.Join(job.Caveats, " "), "This copy may be incomplete. The entries of 2019-05")

	// An archive also has the events that the log still has.
	f.Write(f.event("BANK_USER/other-23", "VIEWED", "LOAN/archived", "t.CUSTOMER_ID=cust-42"), f.event("SYSTEM", "VIEWED", "LOAN/other-24"))
	f.Exec(`INSERT INTO audit.loaded_events (` + postgres.EventColumns + `) SELECT ` + postgres.EventColumns + ` FROM audit.events;
		DELETE FROM audit.events WHERE target_id IN ('archived', 'other-24')`)
	text := f.run(t, job)
	expect(t, text, "a bank user viewed loan archived", "loaded from the archive are in this report", "!other-")
	if now := len(rows(t, text, "event")); now != before+1 {
		t.Errorf("there are %d entries, and were %d without the loaded one", now, before)
	}
}

func (f *fixture) roles(t *testing.T) {
	for duty, handout := range map[postgres.Duty][]string{
		postgres.Reader:  {"may mention you: 1", "This copy may be incomplete", "!loan archived"},
		postgres.Analyst: {"may mention you: not counted", "may not read them", "loan archived"},
	} {
		t.Run(string(duty), func(t *testing.T) {
			limited := f.as(t, duty)
			set, err := Load(nil)
			must(t, err)
			for _, name := range set.Names() {
				expect(t, limited.run(t, f.job(t, name, "csv", "CUSTOMER/cust-42")), "End of the report")
			}
			expect(t, limited.run(t, f.job(t, "personal-data", "html", "CUSTOMER/cust-42")), handout...)
		})
	}
}

func (f *fixture) exchange(t *testing.T) {
	f.useCatalog(t, "message-exchange")
	f.Write(f.event("MEMBER/GOV/1", "REQUEST_SENT", "MEMBER/COM/other-1", "request.id=other-2", "s.SUBSYSTEM=mine-1"),
		f.event("MEMBER/COM/other-1", "RESPONSE_SENT", "MEMBER/GOV/1", "request.id=other-2"))
	expect(t, f.run(t, f.job(t, "personal-data", "html", "MEMBER/GOV/1")), "Entries about you: 2", "to another member", "mine-1", "!other-")
	for _, name := range []string{"erasures", "log-health"} {
		expect(t, f.run(t, f.job(t, name, "csv", "")), "!does not apply")
	}
	for _, name := range []string{"changes", "authentication-failures", "staff-access", "who-viewed"} {
		job := f.job(t, name, "csv", "MEMBER/GOV/1")
		job.Query = "sourceType:MEMBER"
		if _, refused := errors.AsType[*NotApplicableError](job.Run(t.Context(), f.reader, io.Discard)); !refused {
			t.Errorf("%s applies", name)
		}
	}
}
