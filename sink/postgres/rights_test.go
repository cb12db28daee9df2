package postgres

import (
	"context"
	"crypto/rand"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// withRoles is a migrated database with a role for each duty, and one without any.
type withRoles struct {
	*Store
	t     *testing.T
	names *strings.Replacer
}

func newWithRoles(t *testing.T) withRoles {
	suffix := "_" + strings.ToLower(rand.Text())
	db := withRoles{Store: openStore(t, testenv.Database(t)), t: t}
	must(t, db.Migrate(t.Context()))
	var pairs []string
	var grants []Grant
	for _, duty := range []Duty{Writer, Analyst, Redactor, Reader, "stranger"} {
		role := string(duty) + suffix
		_, err := db.pool.Exec(t.Context(), "CREATE ROLE "+role)
		must(t, err)
		t.Cleanup(func() {
			_, err := db.pool.Exec(context.Background(), "DROP OWNED BY "+role+"; DROP ROLE "+role)
			must(t, err)
		})
		if pairs = append(pairs, "<"+string(duty)+">", role); duty != "stranger" {
			grants = append(grants, Grant{role, duty})
		}
	}
	db.names = strings.NewReplacer(pairs...)
	_, err := db.Grant(t.Context(), grants)
	must(t, err)
	return db
}

// try runs SQL in which <analyst> stands for that role's name.
func (db withRoles) try(sql string) error {
	_, err := db.pool.Exec(db.t.Context(), db.names.Replace(sql))
	return err
}

func (db withRoles) wrong() (text string) {
	wrong, err := db.WrongRights(db.t.Context())
	must(db.t, err)
	for _, w := range wrong {
		text += fmt.Sprintf("%t %s\n", w.Serious, w.Problem)
	}
	return text
}

func TestNoFunctionServesARoleThatHasOnlyTheRightOfPublic(t *testing.T) {
	db := newWithRoles(t)
	must(t, db.try(`GRANT USAGE ON SCHEMA audit TO PUBLIC; GRANT EXECUTE ON ALL ROUTINES IN SCHEMA audit TO PUBLIC`))
	rows, _ := db.pool.Query(t.Context(), `SELECT proname::text, format('SELECT audit.%I(%s)', proname,
			(SELECT string_agg('NULL::' || format_type(t, NULL), ', ' ORDER BY n) FROM unnest(proargtypes::oid[]) WITH ORDINALITY a (t, n)))
		FROM pg_proc WHERE pronamespace = 'audit'::regnamespace AND prosecdef AND prorettype <> 'trigger'::regtype`)
	functions, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Name, Call string }])
	if must(t, err); len(functions) < 9 {
		t.Fatalf("found only %v", functions)
	}
	for _, f := range functions {
		for _, role := range []string{"<analyst>", "<stranger>"} {
			if err := db.try("SET LOCAL ROLE " + role + "; " + f.Call); !IsDenied(err) || !strings.Contains(err.Error(), "for function audit."+f.Name) {
				t.Errorf("as %s, %s gave %v", role, f.Call, err)
			}
		}
	}
	// The other functions and the view have no more rights than their caller.
	for _, sql := range []string{`SELECT audit.redaction_token('{}')`, `TABLE audit.purgeable`, `SELECT audit.files_behind('events')`} {
		if err := db.try("SET LOCAL ROLE <stranger>; " + sql); !IsDenied(err) {
			t.Errorf("%s gave %v", sql, err)
		}
	}
	must(t, db.try(`SET LOCAL ROLE <writer>; SELECT audit.ensure_partition(now()), audit.repeat_revocation(NULL, NULL)`))

	_, err = db.Grant(t.Context(), nil)
	must(t, err)
	var open []string
	must(t, db.pool.QueryRow(t.Context(), `SELECT ARRAY(SELECT proname::text FROM pg_proc
		WHERE pronamespace = 'audit'::regnamespace AND prosecdef AND has_function_privilege('public', oid, 'EXECUTE'))`).Scan(&open))
	if len(open) > 0 {
		t.Errorf("after the repair, PUBLIC may still call %q", open)
	}
}

func TestWrongRightsAreNamedAndRepaired(t *testing.T) {
	db := newWithRoles(t)
	must(t, db.try(`SELECT audit.ensure_partition('2026-03-01'); GRANT SELECT ON audit.events TO PUBLIC; GRANT SELECT ON audit.events_2026_03 TO <analyst>`))
	if wrong := db.wrong(); wrong != "" {
		t.Fatalf("rights to read events were called wrong: %s", wrong)
	}
	must(t, db.try(`GRANT EXECUTE ON FUNCTION audit.order_redaction TO PUBLIC; GRANT CREATE ON SCHEMA audit TO PUBLIC;
		GRANT SELECT (value) ON audit.dead_letters TO PUBLIC; GRANT DELETE ON audit.events_2026_03 TO PUBLIC;
		GRANT UPDATE (sentence) ON audit.actions TO <analyst>; GRANT SELECT ON audit.holds TO <reader>;
		REVOKE SELECT ON audit.events FROM <redactor>; REVOKE EXECUTE ON FUNCTION audit.ensure_partition FROM <writer>;
		GRANT SELECT, UPDATE ON audit.events TO <stranger>`))
	const left = `false role "<stranger>" has no duty, and has UPDATE ON audit.events` + "\n"
	want := db.names.Replace(`true PUBLIC has SELECT (value) ON audit.dead_letters, DELETE ON audit.events_2026_03, EXECUTE ON FUNCTION audit.order_redaction, CREATE ON SCHEMA audit
true role "<analyst>", the analyst, should not have UPDATE (sentence) ON audit.actions
false role "<reader>", the reader, should not have SELECT ON audit.holds
false role "<redactor>", the redactor, lacks SELECT ON audit.events
true role "<writer>", the writer, lacks EXECUTE ON FUNCTION audit.ensure_partition
` + left)
	if got := db.wrong(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	_, err := db.Grant(t.Context(), nil)
	must(t, err)
	if got := db.wrong(); got != db.names.Replace(left) {
		t.Errorf("the repair left\n%s", got)
	}
	must(t, db.try(`SET LOCAL ROLE <analyst>; SELECT 1 / has_table_privilege('public', 'audit.events', 'SELECT')::int`))
}

func TestTheRecordOfAReadIsSignedAndItsIDAndTimeCannotBeChosen(t *testing.T) {
	store, key := openStore(t, testenv.Database(t)), filepath.Join(t.TempDir(), "key")
	must(t, store.Migrate(t.Context()))
	_, err := ledger.GenerateKey(key, "instance")
	must(t, err)
	signer, err := ledger.LoadSigner(key)
	must(t, err)
	store.SignWith(signer)
	for name, c := range map[string]struct {
		change func(*schemas.AuditEventV1)
		signed bool
	}{
		"a read":    {func(*schemas.AuditEventV1) {}, true},
		"a refusal": {func(e *schemas.AuditEventV1) { e.Outcome = schemas.OutcomeFailure }, true},
		"backdated": {func(e *schemas.AuditEventV1) { e.EventTime = e.EventTime.Add(-time.Hour) }, false},
	} {
		e := event.Own(event.Actor{Type: "API_TOKEN", ID: "vera"}, "EVENTS_SEARCHED", "EVENTS", "", map[string]string{"filter": "a=\x00<é>"})
		chosen := e.EventID
		c.change(e)
		must(t, store.RecordRead(t.Context(), e))
		var r event.Request
		var ledgerID uuid.UUID
		must(t, store.pool.QueryRow(t.Context(), `DELETE FROM audit.outbox RETURNING request, (SELECT ledger_id FROM audit.installation)`).Scan(&r, &ledgerID))
		summary, err := ledger.Summarise(ledgerID, &r)
		must(t, err)
		role, _ := r.Event.Source.Meta.Get(event.DatabaseRoleKey)
		if signed := len(signer.Public.Signers(summary.Text(), r.Signatures)) == 1; signed != c.signed || role == "" ||
			r.Event.EventID == chosen || r.Event.EventTime.Before(time.Now().Add(-time.Hour/2)) {
			t.Errorf("%s: signed is %t for %+v", name, signed, r.Event)
		}
	}
}
