package threats_test

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/read/query"
)

// readersLog is a running instance with a signing key, and one sealed event.
type readersLog struct {
	*rig.Deployment
	instance      *rig.Process
	key, event    string
	auditorsToken string
}

func (l *readersLog) exec(t *testing.T, sql string, args ...any) {
	t.Helper()
	if _, err := l.DB.Exec(t.Context(), sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

func (l *readersLog) settle() {
	l.Drain()
	l.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue) AND NOT EXISTS (SELECT FROM audit.outbox)`)
}

func (l *readersLog) verify(t *testing.T, code int, says ...string) {
	t.Helper()
	result := l.Try("", "verify", "--key", l.key+".pub")
	if result.Code != code {
		t.Errorf("verify exited with %d, want %d:\n%s%s", result.Code, code, result.Stdout, result.Stderr)
	}
	rig.Contains(t, result.Stdout, says...)
}

func (l *readersLog) token(name, role string) string {
	return strings.TrimSpace(l.Run("token", "create", "--name", name, "--role", role, "--expires=1h"))
}

func (l *readersLog) search(token string) int {
	status, _ := l.instance.GetAs(token, "/api/v1/events")
	return status
}

func (l *readersLog) history(t *testing.T) (h query.History) {
	t.Helper()
	status, body := l.instance.GetAs(l.auditorsToken, "/api/v1/events/"+l.event)
	if err := json.Unmarshal([]byte(body), &h); err != nil || status != http.StatusOK {
		t.Fatalf("the event gave %d, %v: %s", status, err, body)
	}
	return h
}

// The cases share one deployment, so each but the last leaves the log as verify accepts it.
func TestWhatReadersAreShown(t *testing.T) {
	t.Parallel()
	l := &readersLog{Deployment: rig.New(t, rig.Config{Partitions: 1}), key: filepath.Join(t.TempDir(), "key")}
	l.Run("keygen", l.key)
	l.instance = l.Start("--signing-key-file", l.key)
	l.Send(l.Command(rig.Viewed("acc-1")))
	l.auditorsToken = l.token("audrey", "auditor")
	l.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.actions)`)
	l.settle()
	l.event = rig.Value[string](l.Deployment, `SELECT event_id::text FROM audit.events WHERE target_id = 'acc-1'`)

	t.Run("an edited catalogue", l.editCatalogue)
	t.Run("a forged record of a read", l.forgeRead)
	t.Run("an edited history", l.editHistory)
	t.Run("a forged checkpoint", l.forgeCheckpoint)
	t.Run("an edited or revived token", l.editToken)
	t.Run("a planted token", l.plantToken)
}

func (l *readersLog) editCatalogue(t *testing.T) {
	l.exec(t, `UPDATE audit.actions SET sentence = '{source} stole {target}' WHERE name = 'VIEWED'`)
	l.verify(t, 1, "the catalogue's tables")
	l.instance.Signal(syscall.SIGHUP)
	l.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_CATALOG_RESTORED' AND source_meta ->> 'VERIFICATION' LIKE 'signed by %')`)
	l.verify(t, 0, "found that the catalogue's tables had been changed")
	if sentence := l.history(t).Sentence; strings.Contains(sentence, "stole") {
		t.Errorf("the sentence is still %q", sentence)
	}
}

func (l *readersLog) forgeRead(t *testing.T) {
	rig.Equal(t, "the search", l.search(l.auditorsToken), http.StatusOK)
	l.exec(t, `SELECT audit.record_read(1, jsonb_build_object('action', 'AUDITSINK_EVENTS_EXPORTED', 'outcome', 'SUCCESS', 'detail', '{}'::jsonb,
		'source', '{"sourceType": "API_TOKEN", "sourceId": "audrey", "sourceMetaAttributes": {"VERIFICATION": "signed by auditsink", "ROLE": "admin", "SUBJECT": "x"}}'::jsonb,
		'target', '{"targetType": "EVENTS"}'::jsonb, 'nonce', gen_random_uuid(), 'eventTime', now(), 'signatures', jsonb_build_array(repeat('A', 91) || '=')))`)
	l.settle()
	rig.Contains(t, l.Run("query", "--own", "--format=csv"),
		"api token audrey searched the log", "api token audrey (not verified) exported events", "(not verified) created api token audrey")
	l.verify(t, 0)
}

func (l *readersLog) editHistory(t *testing.T) {
	l.Run("void", "--event", l.event, "--reason", "a test", "--operator", "olga")
	l.settle()
	l.exec(t, `CREATE TABLE public.kept AS TABLE audit.amendments; UPDATE audit.amendments SET voided = false, fields = '{message}', amended_by = gen_random_uuid()`)
	if a := l.history(t).Amendments; len(a) != 1 || !a[0].Voided || len(a[0].Fields) > 0 || a[0].By != "olga" || a[0].Reason != "a test" || a[0].Verified {
		t.Errorf("the history is %+v", a)
	}
	l.exec(t, `DELETE FROM audit.amendments; INSERT INTO audit.amendments TABLE public.kept`)
}

// forgeCheckpoint asks a server of its own, while the instance that would seal over the forgery is stopped.
func (l *readersLog) forgeCheckpoint(t *testing.T) {
	if proof := l.history(t).Proof; proof.Status != query.Sealed || !proof.SignatureChecked {
		t.Errorf("the proof is %+v", proof)
	}
	l.settle()
	l.instance.Stop()
	l.instance = l.Spawn("serve", "--trusted-keys", l.key+".pub")
	l.instance.AwaitReady()
	l.exec(t, `INSERT INTO audit.checkpoints (size, signed_at, note)
		SELECT size, signed_at, replace(note, 'time 2', 'time 3') FROM audit.checkpoints ORDER BY checkpoint_id DESC LIMIT 1`)
	rig.Equal(t, "the status", l.history(t).Proof.Status, query.Mismatch)
	l.exec(t, `DELETE FROM audit.checkpoints WHERE note LIKE '%time 3%'`)
	rig.Equal(t, "the status", l.history(t).Proof.Status, query.Sealed)
	l.instance.Stop()
	l.instance = l.Start("--signing-key-file", l.key)
}

func (l *readersLog) editToken(t *testing.T) {
	vera, stolen := l.token("vera", "viewer"), "auditsink_"+rand.Text()
	l.exec(t, `CREATE TABLE public.vera AS SELECT * FROM audit.tokens WHERE name = 'vera'`)
	putBack := func() {
		l.exec(t, `DELETE FROM audit.tokens WHERE token_id = (SELECT token_id FROM public.vera); INSERT INTO audit.tokens TABLE public.vera`)
	}
	for edit, secret := range map[string]string{
		`role = 'admin'`: vera, `name = 'victor'`: vera, `expires_at = NULL`: vera, `hash = sha256('` + stolen + `')`: stolen,
	} {
		l.exec(t, `UPDATE audit.tokens SET `+edit+` WHERE name = 'vera'`)
		rig.Equal(t, "a search after "+edit, l.search(secret), http.StatusUnauthorized)
		putBack()
	}
	rig.Equal(t, "a search with the true row", l.search(vera), http.StatusOK)
	l.Run("token", "revoke", "--name=vera")
	l.settle()
	putBack()
	rig.Equal(t, "a search after the revival", l.search(vera), http.StatusUnauthorized)
}

func (l *readersLog) plantToken(t *testing.T) {
	l.verify(t, 0)
	secret := "auditsink_" + rand.Text()
	l.exec(t, `INSERT INTO audit.tokens (token_id, name, role, hash) VALUES (gen_random_uuid(), 'alice', 'admin', sha256($1))`, []byte(secret))
	rig.Equal(t, "the search", l.search(secret), http.StatusOK)
	l.exec(t, `DELETE FROM audit.tokens WHERE name = 'alice'`)
	l.settle()
	l.verify(t, 1, `the token "alice"`, "it was planted")
}
