package threats_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// letterDesk is a deployment with a signing key, whose second input is bound to the service cards.
// Its catalogue lacks the action LATE until it learns that.
type letterDesk struct {
	*rig.Deployment
	t   *testing.T
	dir string
}

func newLetterDesk(t *testing.T) *letterDesk {
	d := &letterDesk{rig.New(t, rig.Config{Partitions: 1, Inputs: 2}), t, t.TempDir()}
	d.learn("OTHER")
	d.write("producers.yaml", "version: 1\nservices:\n  cards:\n    topics: ["+d.Commands[1]+"]\n")
	d.Config.Env = []string{
		"AUDITSINK_SIGNING_KEY_FILE=" + d.key("ledger"), "AUDITSINK_OPERATOR=ops", "AUDITSINK_WORKERS=1",
		"AUDITSINK_CATALOG=bank," + filepath.Join(d.dir, "extra.yaml"), "AUDITSINK_PRODUCERS=" + filepath.Join(d.dir, "producers.yaml"),
	}
	return d
}

func (d *letterDesk) key(name string) string {
	path := filepath.Join(d.dir, name)
	_, err := ledger.GenerateKey(path, name)
	d.Must(err)
	return path
}

func (d *letterDesk) write(name, text string) {
	path := filepath.Join(d.dir, name)
	d.Must(errors.Join(os.WriteFile(path+".new", []byte(text), 0o600), os.Rename(path+".new", path)))
}

func (d *letterDesk) learn(action string) {
	d.write("extra.yaml", "version: 1\nactions:\n  "+action+":\n    category: access\n    severity: info\n    sentence: \"{source} acted\"\n")
}

func (d *letterDesk) sql(statement string, args ...any) {
	d.t.Helper()
	_, err := d.DB.Exec(d.t.Context(), statement, args...)
	d.Must(err)
}

// refuse makes a dead letter of a payment to each account, and returns their record ids by account.
func (d *letterDesk) refuse(topic string, accounts ...string) map[string]uuid.UUID {
	var records []rig.Record
	for _, account := range accounts {
		c := rig.Viewed(account)
		c.Action, c.Detail = "LATE", checker.Map{"amount": "EUR 100"}
		r := d.Command(c)
		r.Topic = topic
		records = append(records, r)
	}
	places := d.Send(records...)
	d.Drain()
	ids := map[string]uuid.UUID{}
	for i, at := range places {
		ids[accounts[i]] = rig.Value[uuid.UUID](d.Deployment, `SELECT record_id FROM audit.dead_letters WHERE kafka_topic = $1 AND kafka_offset = $2`, at.Topic, at.Offset)
	}
	return ids
}

// expire does to a topic's records before an offset what its retention would.
func (d *letterDesk) expire(topic string, offset int64) {
	var offsets kadm.Offsets
	offsets.AddOffset(topic, 0, offset, -1)
	responses, err := d.Admin.DeleteRecords(d.t.Context(), offsets)
	d.Must(errors.Join(err, responses.Error()))
}

// fate says how a letter has ended: its state and reason, or the origin, amount and mark of its event.
func (d *letterDesk) fate(id uuid.UUID) string {
	return rig.Value[string](d.Deployment, `SELECT CASE WHEN e.event_id IS NULL THEN state || ' ' || reason
		ELSE concat_ws(', ', origin, detail ->> 'amount', source_meta ->> 'VERIFICATION') END
		FROM audit.dead_letters LEFT JOIN audit.events e USING (event_id) WHERE record_id = $1`, id)
}

func (d *letterDesk) intact() {
	d.t.Helper()
	d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	d.Run("verify", "--key", filepath.Join(d.dir, "ledger.pub"))
}

const (
	letterEdit  = `value = overlay(value PLACING 'EUR 999' FROM position('EUR 100' IN value))`
	letterStrip = `signature = NULL`
)

func TestAnEditedOrInventedDeadLetterIsRefusedOrMarked(t *testing.T) {
	t.Parallel()
	d := newLetterDesk(t)
	d.Start()
	// Kafka will lose the first four altogether, and the next two from the input topic.
	cases := []struct{ name, change, want string }{
		{"signed", `message = 'harmless', reason = 'other'`, "topic, EUR 100"},
		{"stripped", letterStrip, "unverified, EUR 100, not verified"},
		{"edited", letterEdit, "waiting altered"},
		{"edited-and-stripped", letterEdit + ", " + letterStrip, "unverified, EUR 999, not verified"},
		{"stripped-on-the-letter-topic", letterStrip, "topic, EUR 100"},
		{"edited-on-the-letter-topic", letterEdit + ", " + letterStrip, "waiting altered"},
		{"stripped-on-the-input", letterStrip, "topic, EUR 100"},
		{"edited-on-the-input", letterEdit, "waiting altered"},
		{"with-a-header", `headers = '[{"key": "traceparent", "value": "eA=="}]'`, "waiting altered"},
		{"in-another-form", letterEdit + `, form = 'protected'`, "topic, EUR 100"},
	}
	var names []string
	for _, c := range cases {
		names = append(names, c.name)
	}
	ids := d.refuse(d.Commands[1], names...)
	others := d.refuse(d.Commands[0], "moved", "invented")
	d.expire(d.DeadLetters, d.Read(d.DeadLetters)[4].Offset)
	d.expire(d.Commands[1], 6)
	for _, c := range cases {
		d.sql(`UPDATE audit.dead_letters SET `+c.change+` WHERE record_id = $1`, ids[c.name])
	}
	d.sql(`UPDATE audit.dead_letters SET kafka_topic = $2 WHERE record_id = $1`, others["moved"], d.Commands[1])
	ahead, nowhere := ids["signed"], uuid.New()
	ahead[15] = 99
	for id, offset := range map[uuid.UUID]int{ahead: 99, nowhere: 0} {
		d.sql(`INSERT INTO audit.dead_letters (record_id, refused_at, kafka_topic, kafka_partition, kafka_offset, reason, message, headers, value)
			SELECT $1, now(), $2, 0, $3, reason, message, headers, value FROM audit.dead_letters WHERE record_id = $4`, id, d.Commands[1], offset, others["invented"])
	}
	d.sql(`DELETE FROM audit.dead_letters WHERE record_id = $1`, others["invented"])

	shown := d.Try("", "dead-letters", "show", ids["edited"].String())
	rig.Contains(t, shown.Stdout+shown.Stderr, `"signature": "mismatch"`, "does not match its signature")
	rig.Contains(t, d.Run("dead-letters", "show", ids["signed"].String()), `"signature": "valid"`)

	d.learn("LATE")
	rig.Contains(t, d.Try("", "dead-letters", "retry", "--all").Stdout, "7 landed, 0 were duplicates, 6 were refused again")
	for _, c := range cases {
		rig.Equal(t, c.name, d.fate(ids[c.name]), c.want)
	}
	rig.Equal(t, "moved to a bound topic", d.fate(others["moved"]), "waiting altered")
	rig.Equal(t, "invented beyond the topic's end", d.fate(ahead), "waiting altered")
	rig.Equal(t, "invented in no known log", d.fate(nowhere), "unverified, EUR 100, not verified")
	d.Drain()
	d.intact()

	t.Log("the ledger covers the mark")
	d.sql(`UPDATE audit.events SET source_meta = source_meta - 'VERIFICATION' WHERE target_id = 'invented'`)
	rig.Equal(t, "verify's exit code", d.Try("", "verify", "--key", filepath.Join(d.dir, "ledger.pub")).Code, 1)
}

func TestARetryNeedsTheOrderThatNamesIt(t *testing.T) {
	t.Parallel()
	d := newLetterDesk(t)
	p := d.Start()
	ids := d.refuse(d.Commands[1], "once", "twice", "never", "old", "unsigned", "erased")
	// attempt queues requests as the administrator would, for a letter that is marked as retrying.
	attempt := func(name string, requests ...any) string {
		d.sql(`UPDATE audit.dead_letters SET state = 'retrying' WHERE record_id = $1`, ids[name])
		for _, request := range requests {
			d.sql(`INSERT INTO audit.outbox (request) VALUES ($1)`, request)
		}
		d.Drain()
		return d.fate(ids[name])
	}
	const untouched = "retrying unknown_action"
	bare := func(name string) any { return event.Request{Version: 1, Retry: ids[name]} }
	order := func(detail map[string]string) event.Request {
		return event.Request{Version: 1, Event: event.Own(event.Operator("ops"), "DEAD_LETTERS_RETRIED", "DEAD_LETTERS", "", detail)}
	}
	rootOf := func(name string) string { return ledger.NewLetterTree([]uuid.UUID{ids[name]}).Root().String() }
	under := func(order, name string) any {
		return event.RetryRequest{Version: 1, Retry: ids[name], Order: uuid.MustParse(order)}
	}

	var orders []string
	for _, name := range []string{"once", "twice"} {
		rig.Contains(t, d.Try("", "dead-letters", "retry", ids[name].String()).Stdout, "1 were refused again")
		orders = append(orders, rig.Value[string](d.Deployment, `SELECT event_id::text FROM audit.events WHERE detail ->> 'letters' = $1`, rootOf(name)))
	}
	d.learn("LATE")
	rig.Equal(t, "with no order", attempt("never", bare("never")), untouched)
	rig.Equal(t, "under an order that is not stored", attempt("never", under(uuid.NewString(), "never")), untouched)
	rig.Equal(t, "under another letter's order", attempt("never", under(orders[1], "never")), untouched)
	rig.Equal(t, "under an order that was used", attempt("once", under(orders[0], "once")), untouched)

	idle := order(map[string]string{"count": "1", "letters": rootOf("twice")})
	attempt("never", idle)
	const reword = `UPDATE audit.events SET detail = detail || jsonb_build_object('letters', $2::text) WHERE event_id = $1`
	d.sql(reword, idle.Event.EventID, rootOf("never"))
	rig.Equal(t, "under an edited order", attempt("never", under(idle.Event.EventID, "never")), untouched)
	d.sql(reword, idle.Event.EventID, rootOf("twice"))
	d.ForgetDerived()

	t.Log("what the first release queued lands, up to its order's count")
	rig.Equal(t, "a release's retry", attempt("old", order(map[string]string{"count": "1"}), bare("old"), bare("never")), "topic, EUR 100")
	rig.Equal(t, "beyond the count", d.fate(ids["never"]), untouched)
	rig.Equal(t, "refused requests", rig.Value[int](d.Deployment, `SELECT count(*) FROM audit.dead_letters WHERE kafka_topic = $1 AND reason = 'impersonation'`, d.Internal), 5)

	t.Log("an erasure leaves no signature to check a guess against")
	d.Run("redact", "--person", "ACCOUNT/erased", "--reason", "asked")
	d.AwaitSQL(`SELECT state = 'erased' FROM audit.dead_letters WHERE record_id = $1`, ids["erased"])
	rig.Equal(t, "signature is gone", rig.Value[bool](d.Deployment, `SELECT signature IS NULL FROM audit.dead_letters WHERE record_id = $1`, ids["erased"]), true)
	d.Drain()
	d.intact()
	d.Run("reconcile")

	t.Log("with operator keys, an order needs an operator's signature, whenever it was stored")
	p.Stop()
	key := d.key("ops")
	d.Config.Env = append(d.Config.Env, "AUDITSINK_OPERATOR_KEYS="+key+".pub")
	d.Start()
	forged := order(map[string]string{"count": "1", "letters": rootOf("unsigned")})
	rig.Equal(t, "under an unsigned order", attempt("unsigned", forged, under(forged.Event.EventID, "unsigned")), untouched)
	rig.Equal(t, "under an order from before the keys", attempt("twice", under(idle.Event.EventID, "twice")), untouched)
	rig.Contains(t, d.Run("dead-letters", "retry", ids["unsigned"].String(), "--operator-key-file", key), "1 landed")
}

// finds runs reconcile, which must fail and say each of the parts.
func (d *letterDesk) finds(what string, parts ...string) {
	d.t.Helper()
	result := d.Try("", "reconcile")
	rig.Equal(d.t, what+": reconcile's exit code", result.Code, 1)
	rig.Contains(d.t, result.Stdout, parts...)
}

func TestReconcileFindsWhatHidesOrRepeatsACommand(t *testing.T) {
	t.Parallel()
	d := newLetterDesk(t)
	p := d.Start()
	first, unnamed := rig.Viewed("acc-1"), rig.Viewed("acc-2")
	unnamed.ID = ""
	noID := d.Command(unnamed)
	noID.Topic = d.Commands[1]
	d.Send(d.Command(first), d.Command(first), rig.Record{Value: []byte("junk")}, noID)
	d.Drain()
	d.Run("reconcile")
	at := func(offset int, problem string) string {
		return fmt.Sprintf("%s/0/%d  %s", d.Commands[0], offset, problem)
	}

	d.sql(`CREATE TABLE public.letters AS TABLE audit.dead_letters; CREATE TABLE public.repeats AS TABLE audit.duplicates`)
	for change, want := range map[string]string{
		`DELETE FROM audit.dead_letters`:                                          at(2, "missing_in_postgres"),
		`UPDATE audit.dead_letters SET state = 'landed', event_id = 'FIRST'`:      at(2, "missing_in_postgres"),
		`UPDATE audit.dead_letters SET state = 'duplicate'`:                       at(2, "altered_in_postgres"),
		`UPDATE audit.dead_letters SET state = 'erased', value = NULL`:            at(2, "altered_in_postgres"),
		`UPDATE audit.dead_letters SET kafka_topic = 'other'`:                     at(2, "altered_in_postgres"),
		`DELETE FROM audit.duplicates`:                                            at(1, "missing_in_postgres"),
		`UPDATE audit.duplicates SET event_id = gen_random_uuid()`:                at(1, "missing_in_postgres"),
		`DELETE FROM audit.duplicates; ` + strings.Join(inventedExcuses[:], "; "): at(1, "missing_in_postgres"),
	} {
		d.sql(strings.ReplaceAll(change, "FIRST", first.ID))
		d.finds(change, want)
		d.sql(`DELETE FROM audit.dead_letters; DELETE FROM audit.duplicates; DELETE FROM audit.purges; DELETE FROM audit.drops;
			INSERT INTO audit.dead_letters TABLE public.letters; INSERT INTO audit.duplicates TABLE public.repeats`)
	}

	t.Log("a command is skipped, and then passed off as a duplicate")
	d.sql(`UPDATE audit.positions SET next_offset = next_offset + 1 WHERE kafka_topic = $1`, d.Commands[0])
	skipped := rig.Viewed("acc-3")
	d.Send(d.Command(skipped))
	d.Drain()
	d.finds("skipped", at(3, "missing_in_postgres"))
	d.sql(`INSERT INTO audit.duplicates SELECT overlay(record_id::text PLACING '3' FROM 36)::uuid, event_id, seen_at, kafka_topic, 0, 3 FROM audit.duplicates`)
	d.finds("passed off as a duplicate", at(3, "altered_in_postgres"))

	t.Log("ids are planted before their commands come")
	alike, other := first, rig.Viewed("acc-4")
	alike.ID = uuid.NewString()
	d.sql(`INSERT INTO audit.event_ids SELECT unnest($2::uuid[]), event_time, fingerprint FROM audit.event_ids WHERE event_id = $1`, first.ID, []string{alike.ID, other.ID})
	places := d.Send(d.Command(alike), d.Command(other))
	d.Drain()
	d.finds("counted as a duplicate", at(4, "missing_in_postgres"))
	d.sql(`DELETE FROM audit.event_ids WHERE event_id = $1`, other.ID)
	rig.Contains(t, d.Run("dead-letters", "retry", places[1].String(), "--reason=conflicting_id"), "1 landed")

	t.Log("a position is wound back, and then given a new era")
	d.Drain()
	p.Stop()
	d.sql(`UPDATE audit.positions SET next_offset = 0, published_offset = 0 WHERE kafka_topic = $1`, d.Commands[1])
	p = d.Start()
	d.AwaitSQL(`SELECT next_offset = 1 FROM audit.positions WHERE kafka_topic = $1`, d.Commands[1])
	const copies = `SELECT count(*) FROM audit.events WHERE target_id = 'acc-2'`
	rig.Equal(t, "events after the refill", rig.Value[int](d.Deployment, copies), 1)
	d.finds("wound back", d.Commands[1]+"/0/0  twice_in_postgres")
	p.Stop()
	d.sql(`INSERT INTO audit.positions (topic_id, kafka_partition, kafka_topic, era, next_offset, published_offset)
		SELECT topic_id, 0, kafka_topic, 1, 0, 0 FROM audit.positions WHERE kafka_topic = $1`, d.Commands[1])
	p = d.Start()
	d.AwaitSQL(`SELECT (` + copies + `) = 2`)
	d.Drain()
	p.Stop()
	d.finds("a new era", "is in era 1, and the log has 0 accepted truncations")
	d.sql(`UPDATE audit.positions SET topic_id = gen_random_uuid(), published_offset = 1 WHERE era = 1; UPDATE audit.positions SET published_offset = next_offset`)
	d.finds("the era is passed off as a re-created topic", d.Commands[1]+"/0/0  altered_in_postgres")

	t.Log("an edited binding only keeps instances from starting")
	d.sql(`UPDATE audit.binding SET cluster_id = 'another'`)
	rig.Equal(t, "run's exit code", d.Try("", "run").Code, 1)
}

var inventedExcuses = [...]string{
	`INSERT INTO audit.purges (cutoff, dead_letters, duplicates) VALUES (now() + interval '1 hour', 0, 1)`,
	`INSERT INTO audit.drops (during, events, before_batch, archived) VALUES (tstzrange(now() - interval '1 day', now() + interval '1 day'), 1, 1, 0)`,
}

func TestARowThatIsEditedBeforeItIsPublishedStaysOffTheTopics(t *testing.T) {
	t.Parallel()
	d := newLetterDesk(t)
	proxy := d.NewProxy()
	paid := rig.Viewed("acc-1")
	paid.Detail = checker.Map{"amount": "EUR 100"}
	trap := proxy.Trap(rig.Boundary{Point: rig.Commit, Applied: true})
	d.Send(d.Command(paid), rig.Record{Value: []byte("EUR 100, edited")}, rig.Record{Value: []byte("EUR 100, stripped")})
	p := d.Launch(proxy.Flags...)
	trap.Await()
	d.AwaitSQL(`SELECT count(*) = 2 FROM audit.dead_letters`)
	d.sql(`UPDATE audit.events SET detail = '{"amount": "EUR 999"}' WHERE target_id = 'acc-1';
		UPDATE audit.dead_letters SET ` + letterEdit + ` WHERE kafka_offset = 1; UPDATE audit.dead_letters SET ` + letterStrip)
	trap.Drop()
	d.Await("the instance to hold the event back", func(context.Context) error {
		if _, why := p.Get("/readyz"); !strings.Contains(why, "event "+paid.ID+" is not published") {
			return errors.New(why)
		}
		return nil
	})

	d.sql(`UPDATE audit.events SET detail = '{"amount": "EUR 100"}' WHERE target_id = 'acc-1'`)
	d.ForgetDerived()
	d.Drain()
	var published []string
	for _, topic := range []string{d.Events, d.Latest, d.DeadLetters} {
		for _, r := range d.Read(topic) {
			if _, amount, found := strings.Cut(string(r.Value), "EUR "); found {
				published = append(published, amount[:3])
			}
		}
	}
	rig.Equal(t, "the amounts of the event, of its target, and of the stripped letter", strings.Join(published, " "), "100 100 100")
	d.Run("reconcile")
}
