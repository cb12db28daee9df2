package threats_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// ordersLog is a running deployment with a signing key, and the keys of three operators.
type ordersLog struct {
	*rig.Deployment
	t        *testing.T
	keys     string
	instance *rig.Process
}

func newOrdersLog(t *testing.T) *ordersLog {
	t.Parallel()
	keys := t.TempDir()
	l := &ordersLog{t: t, keys: keys, Deployment: rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_SIGNING_KEY_FILE=" + filepath.Join(keys, "ledger")}})}
	for _, name := range []string{"ledger", "alice", "bob", "mallory"} {
		_, err := ledger.GenerateKey(filepath.Join(keys, name), name)
		l.Must(err)
	}
	return l
}

// start restarts the instance. Only it is told of the operators' keys, and not the commands.
func (l *ordersLog) start(flags ...string) {
	if l.instance != nil {
		l.instance.Stop()
	}
	l.instance = l.Start(append(flags, "--instance-id=one", "--workers=1")...)
}

// role makes a role with a duty's rights, and returns the flag that connects as it.
func (l *ordersLog) role(duty string) string {
	name := duty + "_" + l.Group
	l.exec(`CREATE ROLE ` + name + ` LOGIN PASSWORD 'password'`)
	l.t.Cleanup(func() {
		_, err := l.DB.Exec(context.Background(), `DROP OWNED BY `+name+`; DROP ROLE `+name)
		l.Must(err)
	})
	l.Run("migrate", "--"+duty, name)
	u, err := url.Parse(l.Config.DatabaseURL)
	l.Must(err)
	u.User = url.UserPassword(name, "password")
	return "--database-url=" + u.String()
}

func (l *ordersLog) operators() string {
	return "--operator-keys=" + filepath.Join(l.keys, "alice.pub") + "," + filepath.Join(l.keys, "bob.pub")
}

func (l *ordersLog) as(name string) string {
	return "--operator-key-file=" + filepath.Join(l.keys, name)
}

func (l *ordersLog) exec(sql string, args ...any) {
	l.t.Helper()
	_, err := l.DB.Exec(l.t.Context(), sql, args...)
	l.Must(err)
}

func (l *ordersLog) assert(sql string, args ...any) {
	l.t.Helper()
	rig.Equal(l.t, sql, rig.Value[bool](l.Deployment, `SELECT (`+sql+`) IS TRUE`, args...), true)
}

func (l *ordersLog) expect(code int, says string, args ...string) string {
	l.t.Helper()
	result := l.Try("", args...)
	rig.Equal(l.t, fmt.Sprint("the exit code of ", args, "\n", result.Stdout, result.Stderr), result.Code, code)
	rig.Contains(l.t, result.Stdout+result.Stderr, says)
	return result.Stdout + result.Stderr
}

func (l *ordersLog) verify(code int, says string, flags ...string) {
	l.t.Helper()
	l.Drain()
	l.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	l.expect(code, says, append(flags, "verify", "--key", filepath.Join(l.keys, "ledger.pub"))...)
}

// payments stores events that have an amount of 10, and returns their ids.
func (l *ordersLog) payments(n int) (ids []string) {
	for range n {
		c := rig.Viewed("acc-1")
		c.Detail = checker.Map{"amount": "10", "note": "private"}
		l.Send(l.Command(c))
		ids = append(ids, c.ID)
	}
	l.Drain()
	return ids
}

// forged returns an order as its command would queue it, with a token and no signature.
func (l *ordersLog) forged(order event.Order) *event.Request {
	action, targetType, targetID, detail := order.Describe()
	e := event.Own(event.Operator("alice"), action, targetType, targetID, detail)
	order.By = uuid.MustParse(e.EventID)
	text, err := json.Marshal(order)
	l.Must(err)
	return &event.Request{Version: 1, Event: e, Redaction: l.authorised(string(text))}
}

func (l *ordersLog) authorised(order string) *event.Authorised {
	return &event.Authorised{Order: order, Token: rig.Value[string](l.Deployment, `SELECT audit.redaction_token($1)`, order)}
}

// refused queues a row, and waits for the dead letter that it must become.
func (l *ordersLog) refused(request any, cause string) {
	l.t.Helper()
	const letters = `FROM audit.dead_letters WHERE kafka_topic = $1`
	before := rig.Value[int](l.Deployment, `SELECT count(*) `+letters, l.Internal)
	l.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, request)
	l.AwaitSQL(`SELECT count(*) > $2 `+letters, l.Internal, before)
	rig.Contains(l.t, rig.Value[string](l.Deployment, `SELECT message `+letters+` ORDER BY kafka_offset DESC LIMIT 1`, l.Internal), cause)
}

// sent returns the last request on the internal topic that has the text.
func (l *ordersLog) sent(text string) *event.Request {
	r := new(event.Request)
	for _, record := range l.Read(l.Internal) {
		if strings.Contains(string(record.Value), text) {
			*r = event.Request{}
			l.Must(json.Unmarshal(record.Value, r))
		}
	}
	return r
}

const ordersMark = `SELECT source_meta ->> 'VERIFICATION' FROM audit.events WHERE target_id = $1 ORDER BY event_time DESC LIMIT 1`

func (l *ordersLog) wantMark(target, mark string) {
	l.t.Helper()
	l.Drain()
	rig.Equal(l.t, "the verification", rig.Value[string](l.Deployment, ordersMark, target), mark)
}

func TestTheOutboxYieldsOnlyOwnEventsAndTheChangesThatTheyDescribe(t *testing.T) {
	l := newOrdersLog(t)
	l.start()
	ids := l.payments(3)
	first := uuid.MustParse(ids[0])

	business := event.Own(event.Actor{Type: "EMPLOYEE", ID: "carol"}, "", "ACCOUNT", "acc-1", nil)
	business.Action = "VIEWED"
	l.refused(event.Request{Version: 1, Event: business}, "only auditsink's own kinds")
	marked := event.Own(event.Operator("alice"), "TOKEN_CREATED", "API_TOKEN", "vera", nil)
	event.MarkSigners(marked, []string{"alice"})
	l.refused(event.Request{Version: 1, Event: marked}, "source.sourceMetaAttributes")
	for row, cause := range map[string]string{
		`[]`: "no request", `{"version": 1e30}`: "no request", `{"version": 2}`: "version", `{"version": 1}`: "either an own event or a retry",
		`{"version": 1, "event": {"detail": {"a": 1e131071}}, "padding": [` + strings.Repeat("1e131071,", 130) + `0]}`: "cannot have queued",
	} {
		l.refused(row, cause)
	}

	correction := map[string]*event.Correction{"detail.amount": {Value: "9999", Salt: make([]byte, ledger.SaltSize)}}
	disguised := l.forged(event.Order{Event: first, Fields: correction})
	disguised.Event.Detail = disguised.Event.Detail[:1]
	l.refused(disguised, "detail.replaced does not describe")
	l.refused(l.forged(event.Order{Event: first, Fields: map[string]*event.Correction{"detail.none": nil}}), "lacks a field")
	unreadable := l.forged(event.Order{Event: first, Void: true})
	unreadable.Redaction = l.authorised(strings.Replace(unreadable.Redaction.Order, ids[0], "urn:uuid:"+ids[0], 1))
	l.refused(unreadable, "malformed")
	l.assert(`NOT EXISTS (SELECT FROM audit.events WHERE corrected OR voided)`)

	// With no operator keys an order that is honest about itself stands, as one that nobody signed.
	l.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, l.forged(event.Order{Event: first, Fields: correction}))
	l.wantMark(ids[0], "not verified")

	read := event.Own(event.Operator("alice"), "EVENTS_SEARCHED", "EVENTS", "", map[string]string{"filter": "q=private", "status": "200"})
	l.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, event.Request{Version: 1, Event: read})
	own := uuid.MustParse(read.EventID)
	for _, order := range []event.Order{
		{Event: own, Void: true},
		{Event: own, Fields: map[string]*event.Correction{"detail.status": nil}},
		{Event: own, Fields: map[string]*event.Correction{"detail.filter": correction["detail.amount"]}},
	} {
		l.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.event_ids WHERE event_id = $1)`, own)
		l.refused(l.forged(order), "one of auditsink's own")
	}
	l.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, l.forged(event.Order{Event: own, Fields: map[string]*event.Correction{"detail.filter": nil}}))
	l.AwaitSQL(`SELECT detail -> 'filter' = 'null' FROM audit.events WHERE event_id = $1`, own)

	// A row is edited, or changed back, for just as long as an operator's order takes.
	l.exec(`CREATE TABLE public.original AS SELECT * FROM audit.events WHERE event_id = $1`, ids[1])
	l.expect(0, "Changed 1", "redact", "--event", ids[1], "--field=detail.note", "--reason=asked")
	l.exec(`CREATE TABLE public.redacted AS SELECT * FROM audit.events WHERE event_id = $1`, ids[1])
	replace := func(table string) {
		l.exec(`DELETE FROM audit.events WHERE event_id = '` + ids[1] + `'; INSERT INTO audit.events TABLE ` + table)
	}
	published := len(l.Read(l.Events))
	l.exec(`UPDATE audit.events SET detail = detail || '{"amount": "9999"}' WHERE event_id = $1`, ids[1])
	l.expect(1, "1 of 1 orders were refused", "void", "--event", ids[1], "--reason=error")
	replace("public.original")
	l.expect(1, "is not as a signed statement has it", "void", "--event", ids[1], "--reason=error")
	rig.Equal(t, "the records on the events topic", len(l.Read(l.Events)), published)
	replace("public.redacted")
	l.verify(0, "Intact")

	l.exec(`CREATE OR REPLACE FUNCTION audit.apply_redaction(order_text text, token text, new_erasures jsonb) RETURNS boolean LANGUAGE sql RETURN true`)
	l.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, l.forged(event.Order{Event: uuid.MustParse(ids[2]), Void: true}))
	l.verify(1, ids[2])
}

var ordersDigest = regexp.MustCompile(`--digest (\w+)`)

func TestWithOperatorKeysAnOrderNeedsItsSignatures(t *testing.T) {
	l := newOrdersLog(t)
	writer, redactor := l.role("writer"), l.role("redactor")
	l.start(l.operators(), "--operator-signatures=2", "--no-migrate", writer)
	ids := l.payments(3)
	l.Send(rig.Record{Value: []byte("no command")})
	l.Drain()
	void := func(id string, flags ...string) []string {
		return append([]string{"void", "--event", id, "--reason=error", redactor}, flags...)
	}
	decide := func(code int, says string, flags ...string) {
		t.Helper()
		listing := l.expect(1, `"operator":"alice"`, "approve", redactor)
		l.expect(code, says, append([]string{"approve", redactor, "--digest", ordersDigest.FindStringSubmatch(listing)[1]}, flags...)...)
	}

	l.expect(1, "--operator-key-file", void(ids[0])...)
	l.expect(1, "--operator-key-file", "dead-letters", "retry", "--all")
	l.expect(1, "the key of mallory is not among", void(ids[0], l.as("mallory"))...)
	l.expect(2, "holds the key of alice", void(ids[0], l.as("alice"), "--operator=bob")...)
	l.assert(`NOT EXISTS (SELECT FROM audit.outbox)`)

	l.expect(1, "auditsink approve", "dead-letters", "retry", "--all", "--wait=0s", writer, l.as("alice"))
	l.expect(1, "auditsink approve", void(ids[0], l.as("alice"))...)
	decide(0, "Withdrew 2 orders", "--withdraw")
	l.assert(`NOT EXISTS (SELECT FROM audit.outbox) AND NOT EXISTS (SELECT FROM audit.orders) AND (SELECT state = 'waiting' FROM audit.dead_letters)`)

	l.expect(1, "auditsink approve", "dead-letters", "retry", "--all", "--wait=0s", writer, l.as("alice"))
	l.expect(1, "auditsink approve", void(ids[0], l.as("alice"))...)
	// An order that waits holds up no other, and two keys on one machine need no approval.
	l.expect(0, "Changed 1", void(ids[1], l.as("alice"), l.as("bob"))...)
	l.expect(1, "--digest must be", "approve", "--digest=00", l.as("bob"))
	decide(1, "another operator must approve", l.as("alice"))
	l.assert(`(SELECT NOT voided FROM audit.events WHERE event_id = $1) AND (SELECT retries = 0 FROM audit.dead_letters)`, ids[0])
	decide(0, "Approved 2 orders", l.as("bob"))
	l.wantMark(ids[0], "signed by alice and bob")
	l.assert(`(SELECT voided FROM audit.events WHERE event_id = $1) AND (SELECT retries = 1 FROM audit.dead_letters)`, ids[0])

	l.refused(l.forged(event.Order{Event: uuid.MustParse(ids[2]), Void: true}), "0 of the 2")
	signed := l.sent(ids[0])
	redirected := *signed
	redirected.Redaction = l.authorised(strings.Replace(signed.Redaction.Order, ids[0], ids[2], 1))
	redirected.Event = new(*signed.Event)
	redirected.Event.Target.ID = ids[2]
	l.refused(redirected, "0 of the 2")
	// The commands are told that one signature will do, and the instance is not.
	l.exec(`UPDATE audit.operator_keys SET quorum = 1`)
	l.expect(1, "1 of the 2", void(ids[2], l.as("alice"))...)
	l.assert(`SELECT NOT voided FROM audit.events WHERE event_id = $1`, ids[2])
	l.verify(0, "Intact", l.operators(), "--operator-signatures=2")

	// An order is sent again once the tables have forgotten it.
	forget := `DELETE FROM audit.event_ids WHERE event_id = '` + signed.Event.EventID + `'; DELETE FROM audit.amendments`
	l.exec(forget)
	l.refused(signed, "replayed")
	signed.Signatures[0], signed.Signatures[1] = signed.Signatures[1], signed.Signatures[0]
	l.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, signed)
	l.verify(1, "replayed")
}

func TestARefillRepeatsTheOrdersThatWereAcceptedAndNoOthers(t *testing.T) {
	l := newOrdersLog(t)
	l.start("--operator-keys=" + filepath.Join(l.keys, "mallory.pub"))
	ids := l.payments(2)
	l.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	var backup, restore string
	for _, table := range strings.Fields("events event_ids dead_letters batches positions ledger checkpoints amendments") {
		backup += fmt.Sprintf(`CREATE TABLE public.%s AS TABLE audit.%[1]s;`, table)
		restore += fmt.Sprintf(`DELETE FROM audit.%s; INSERT INTO audit.%[1]s OVERRIDING SYSTEM VALUE TABLE public.%[1]s;`, table)
	}
	l.exec(backup)
	l.expect(0, "Changed 1", "void", "--event", ids[0], "--reason=error", l.as("mallory"))
	l.refused(l.forged(event.Order{Event: uuid.MustParse(ids[1]), Void: true}), "0 of the 1")
	l.Drain()
	l.instance.Stop()

	// The dead letter has expired from its topic, and today no key is asked for, or known.
	ends, err := l.Admin.ListEndOffsets(t.Context(), l.DeadLetters)
	l.Must(err)
	_, err = l.Admin.DeleteRecords(t.Context(), ends.Offsets())
	l.Must(err)
	l.exec(restore + `DELETE FROM audit.ledger_queue`)
	l.instance = nil
	l.start("--catalog=bank,platform")
	l.instance.AwaitLog("refilled Postgres")
	// The first own event of an instance is signed too.
	l.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE target_type = 'CATALOG' AND source_meta ->> 'VERIFICATION' = 'signed by ledger')`)
	l.wantMark(ids[0], "signed by mallory")
	l.assert(`SELECT array_agg(event_id::text) = ARRAY[$1] FROM audit.events WHERE voided`, ids[0])
	l.assert(`SELECT reason = 'refused_before' FROM audit.dead_letters`)
	l.assert(`SELECT count(*) = 1 FROM (SELECT statement FROM audit.ledger UNION ALL SELECT statement FROM audit.ledger_queue) s WHERE statement LIKE '%"signatures"%'`)
}
