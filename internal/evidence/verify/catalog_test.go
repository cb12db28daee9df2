package verify

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// saveCatalog saves a catalogue as an instance does, and requires what the instance makes of the tables.
func (f *fixture) saveCatalog(sentence string, wantEdited bool) {
	f.T.Helper()
	edited, err := f.Store.SaveCatalog(f.T.Context(), postgres.Catalog{
		Digest:        "digest of " + sentence,
		SourceTypes:   []postgres.CatalogEntry{{Name: "CUSTOMER", Aliases: []string{"CLIENT"}, NeedsID: true}, {Name: "BANK_USER"}},
		AttributeKeys: []postgres.CatalogEntry{{Name: "IP_ADDRESS", Description: "Where from"}},
		Actions:       []postgres.CatalogEntry{{Name: "VIEWED", Sentence: sentence, Targets: []string{}, Category: "access"}},
	}, event.Actor{Type: "INSTANCE", ID: "one"})
	if ledgertest.Must(f.T, err); edited != wantEdited {
		f.T.Errorf("the instance that saved %q found the tables edited: %t", sentence, edited)
	}
}

func TestTheCataloguesTablesAreCheckedAgainstTheLedger(t *testing.T) {
	f := newFixture(t)
	t.Log("an instance without a key, or of an older version, leaves no statement")
	f.Store.SignWith(nil)
	f.saveCatalog("old", false)
	f.wantIntact("the stored sentences and aliases were not checked")

	t.Log("a restart adds no statement, and instances may differ")
	f.Store.SignWith(f.Key.Signer)
	for _, sentence := range []string{"old", "old", "new", "old", "new"} {
		f.saveCatalog(sentence, false)
	}
	if n := f.Count(`audit.ledger_queue`); n != 4 {
		t.Errorf("got %d statements, want 4", n)
	}
	f.Seal()
	if report, text := f.verify(); report.Problems > 0 || len(report.Notices) > 1 {
		t.Errorf("want only the notice on checkpoints:\n%s", text)
	}

	edits := []string{
		`UPDATE audit.actions SET sentence = 'forged'`,
		`UPDATE audit.actions SET by_target = '{"*": {"sentences": ["forged"]}}'`,
		`UPDATE audit.actions SET ocsf_type_uid = 300201`,
		`UPDATE audit.actions SET aliases = '{{A,B},{C,D}}'`,
		`UPDATE audit.source_types SET aliases = '{CLIENT}' WHERE name = 'BANK_USER'`,
		`INSERT INTO audit.target_types TABLE audit.source_types`,
		`DELETE FROM audit.attribute_keys; DELETE FROM audit.catalog_digest`,
	}
	for _, edit := range edits {
		f.Exec(edit)
		f.wantTampered("the catalogue's tables")
		f.saveCatalog("new", true)
	}
	f.wantIntact("an instance found that the catalogue's tables had been changed")
	if n := f.Count(`audit.outbox WHERE request #>> '{event,action}' = 'AUDITSINK_CATALOG_RESTORED'`); n != len(edits) {
		t.Errorf("%d of %d edits were recorded", n, len(edits))
	}

	t.Log("a signed statement of the past does not bring its catalogue back")
	f.Exec(`UPDATE audit.actions SET sentence = 'old'; UPDATE audit.catalog_digest SET digest = 'digest of old';
		INSERT INTO audit.ledger_queue (statement, signature) SELECT statement, signature FROM audit.ledger WHERE batch_id IS NULL ORDER BY seq LIMIT 1`)
	f.wantTampered("it was copied")
	f.wantTampered("the catalogue's tables")
}

func TestTheUseOfTokensIsCheckedAgainstTheirEvents(t *testing.T) {
	f := newFixture(t)
	_, incarnation, err := f.Store.Positions(t.Context())
	ledgertest.Must(t, err)
	batch := &postgres.Batch{Incarnation: incarnation, Time: time.Now()}
	add := func(own *schemas.AuditEventV1, after time.Duration) {
		e := ledgertest.Event(time.March)
		e.Origin, e.Action, e.Outcome, e.EventTime = schemas.OriginAuditsink, own.Action, own.Outcome, e.EventTime.Add(after)
		e.Source, e.Target, e.Detail = own.Source, own.Target, own.Detail
		batch.Verdicts = append(batch.Verdicts, event.Verdict{Event: e})
	}
	scopes := map[string]string{"scoped": "service:loans", "widened": "service:loans", "opened": "service:loans"}
	detail := func(name string) map[string]string {
		detail := map[string]string{"role": "viewer", "tokenId": "id of " + name}
		if scopes[name] != "" {
			detail["scope"] = scopes[name]
		}
		return detail
	}
	change := func(action, name string) {
		add(event.Own(event.Operator("olga"), action, "API_TOKEN", name, detail(name)), 0)
	}
	use := func(name, role string, after time.Duration, signers ...string) {
		own := event.Own(event.Actor{Type: "API_TOKEN", ID: name}, "EVENTS_SEARCHED", "EVENTS", "", detail(name))
		own.Source.Meta = schemas.Attributes{{Key: "ROLE", Value: role}, {Key: "SUBJECT", Value: "id of " + name}}
		event.MarkSigners(own, signers)
		add(own, after)
	}
	for _, name := range []string{"honest", "raised", "revived", "scoped", "widened", "opened"} {
		change("TOKEN_CREATED", name)
	}
	change("TOKEN_REVOKED", "honest")
	change("TOKEN_REVOKED", "revived")
	use("honest", "viewer", time.Minute, "instance")
	use("honest", "admin", time.Hour) // anybody could have queued this record
	use("raised", "admin", 0, "instance")
	use("revived", "viewer", time.Hour, "instance")
	scopes["widened"], scopes["opened"] = "service:loans OR service:cards", ""
	for _, name := range []string{"planted", "scoped", "widened", "opened"} {
		use(name, "viewer", 0, "instance")
	}
	ledgertest.Must(t, f.Store.Write(t.Context(), batch))

	report, text := f.verify()
	want := [][2]string{
		{`"opened"`, "or scope"}, {`"planted"`, "it was planted"}, {`"raised"`, "created with another role"}, {`"revived"`, "after it was revoked"}, {`"widened"`, "or scope"},
	}
	if !slices.EqualFunc(report.Findings, want, func(f Finding, parts [2]string) bool {
		return strings.Contains(f.Problem, parts[0]) && strings.Contains(f.Problem, parts[1])
	}) {
		t.Errorf("want findings on %q:\n%s", want, text)
	}
}
