package upgrade

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"time"

	"filippo.io/age"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
)

const fieldRules = "fields: {drop: [detail.pin], encrypt: [detail.email]}\n"

// The ages, in months, of three old events. The release keeps 300 days, and main 90.
const (
	droppedByRelease = 14
	held             = 13
	droppedByMain    = 7
)

// atPlace selects a row of events, duplicates or dead letters by its record.
const atPlace = ` WHERE concat_ws('/', kafka_topic, kafka_partition, kafka_offset) = $1`

// history is a site, and what the release has stored there.
type history struct {
	*site
	// commands are all that the release has made an event, by a description.
	commands map[string]command
	// letters holds the places of dead letters, by a description.
	letters map[string]string
	// tokens holds the secrets, by name.
	tokens map[string]string
}

type command struct {
	record  rig.Record
	eventID string
}

// storeEverything has the release store one of everything, and leaves it killed
// with work waiting.
func storeEverything(s *site) *history {
	h := &history{site: s, commands: map[string]command{}, letters: map[string]string{}, tokens: map[string]string{}}
	producerKey := h.configure()
	instance := h.Start()
	h.storeWithoutRules()
	h.writeCatalog(fieldRules, "KNOWN_SOON")
	instance.AwaitLog("reloaded the catalog")
	h.storeWithRules(producerKey)
	h.makeTokensAndHolds()
	h.amendAndAge()
	h.saveEvidence()
	h.leaveRequestsWaiting(instance)
	return h
}

// configure turns on every feature that stores something, and returns the key of the service loans.
func (h *history) configure() ed25519.PrivateKey {
	h.Run("keygen", "--field", h.path("field.key"))
	h.Run("keygen", "--producer", h.path("loans.key"))
	identity, err := age.GenerateX25519Identity()
	h.Must(err)
	authority := tsatest.New(h.t)
	h.set("INSTANCE_ID=only", // so that main need not wait for the session of a killed instance
		"CATALOG=bank,"+h.writeCatalog("", "KNOWN"), "FIELD_KEYS="+h.path("field.key"),
		"PRODUCERS="+h.write("producers.yaml", fmt.Sprintf("version: 1\nservices:\n  cards: {topics: [%s]}\n  loans: {keys: [loans.key.pub]}\n", h.Commands[1])),
		"TIMESTAMP_URLS="+tsatest.Serve(h.t, authority.Handler(nil)), "TIMESTAMP_ROOTS="+authority.Roots, "TIMESTAMP_INTERVAL=1s",
		"ARCHIVE_URL="+h.path("archive"), "ARCHIVE_RECIPIENTS="+identity.Recipient().String(),
		"ARCHIVE_IDENTITY_FILE="+h.write("identity.txt", identity.String()))

	text, err := os.ReadFile(h.path("loans.key"))
	h.Must(err)
	block, _ := pem.Decode(text)
	key, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	h.Must(err)
	return key.(ed25519.PrivateKey)
}

// writeCatalog adds actions to the bank's. It gains one twice, so that dead
// letters can land that were kept with field rules and without.
func (h *history) writeCatalog(rules string, actions ...string) string {
	text := "version: 1\n" + rules + "actions:\n"
	for _, action := range actions {
		text += "  " + action + `: {category: access, severity: info, sentence: "{source} used {target}"}` + "\n"
	}
	return h.write("catalog.yaml", text)
}

// month returns the start of the month so many before this one.
func month(ago int) time.Time {
	now := time.Now().UTC()
	return time.Date(now.Year(), now.Month()-time.Month(ago), 1, 0, 0, 0, 0, time.UTC)
}

// personal returns a new command that has every field, after a change.
func (h *history) personal(change func(*checker.Content)) rig.Record {
	c := rig.Viewed("acc-1")
	c.SourceMeta, c.TargetMeta = object{"IP_ADDRESS": "192.0.2.1"}, object{"CUSTOMER_ID": "cust-1"}
	c.Detail = object{"email": "ada@example.com", "pin": "1234", "city": "Zürich", "empty": ""}
	c.Service, c.Outcome, c.ResultCode, c.Message, c.TraceID, c.SpanID = "accounts", "SUCCESS", "200", "Opened the statement", "trace-1", "span-1"
	if change != nil {
		change(&c)
	}
	return h.Command(c)
}

func (h *history) withAction(action string) rig.Record {
	return h.personal(func(c *checker.Content) { c.Action = action })
}

// store sends commands that must become events.
func (h *history) store(records map[string]rig.Record) {
	h.t.Helper()
	for what, place := range h.sendAll(records) {
		ids := rig.Column[string](h.Deployment, `SELECT event_id::text FROM audit.events`+atPlace, place)
		if len(ids) != 1 {
			h.t.Fatalf("%s: got %s, want an event", what, h.disposition(place))
		}
		h.commands[what] = command{records[what], ids[0]}
	}
}

// refuse sends records that must become dead letters.
func (h *history) refuse(records map[string]rig.Record) {
	h.t.Helper()
	for what, place := range h.sendAll(records) {
		rig.Contains(h.t, what+": "+h.disposition(place), "waiting letter")
		h.letters[what] = place
	}
}

// sendAll returns the records' places, once they have been through.
func (h *history) sendAll(records map[string]rig.Record) map[string]string {
	h.t.Helper()
	places := map[string]string{}
	for what, record := range records {
		places[what] = h.Send(record)[0].String()
	}
	h.Drain()
	return places
}

// disposition says in words what Postgres holds for a record.
func (h *history) disposition(place string) string {
	h.t.Helper()
	return strings.Join(rig.Column[string](h.Deployment, `SELECT 'event' FROM audit.events`+atPlace+`
		UNION ALL SELECT 'duplicate of ' || event_id FROM audit.duplicates`+atPlace+`
		UNION ALL SELECT state || ' letter: ' || reason FROM audit.dead_letters`+atPlace+` ORDER BY 1`, place), ", ")
}

func (h *history) storeWithoutRules() {
	aged := func(ago int, customer string) rig.Record {
		return h.personal(func(c *checker.Content) {
			c.Time, c.TargetID, c.TargetMeta = month(ago), "acc-of-"+customer, object{"CUSTOMER_ID": customer}
		})
	}
	h.store(map[string]rig.Record{
		"dropped by the release": aged(droppedByRelease, "cust-gone"),
		"held":                   aged(held, "cust-held"),
		"dropped by main":        aged(droppedByMain, "cust-old"),
		"stored before any rule": h.personal(nil),
	})
	h.Run("archive", "run", "--archive-recipients=") // the one file that is not encrypted

	h.store(h.oddShapes())
	h.refuse(map[string]rig.Record{
		"junk":                   rig.Record{Key: []byte("key"), Value: []byte("\xffjunk")}.Header("from", "\x00"),
		"discarded":              {},
		"erased":                 {Value: []byte("about cust-erased")},
		"retried by the release": h.withAction("KNOWN_SOON"),
		"retry on the topic":     h.withAction("KNOWN_SOON"),
	})
}

func (h *history) storeWithRules(producerKey ed25519.PrivateKey) {
	bound := h.personal(func(c *checker.Content) { c.Service, c.ID = "", "card-1" })
	bound.Topic = h.Commands[1]
	// A redaction erases the dead letters that hold a removed value, so the values to be removed are unique.
	h.store(map[string]rig.Record{
		"encrypted":          h.personal(nil),
		"on a bound topic":   bound,
		"signed":             h.personal(func(c *checker.Content) { c.Service = "loans" }).Signed(producerKey),
		"signed, with no id": h.personal(func(c *checker.Content) { c.Service, c.ID = "loans", "" }).Signed(producerKey),
		"redacted":           h.personal(func(c *checker.Content) { c.SourceID = "cust-erased" }),
		"corrected":          h.personal(func(c *checker.Content) { c.Detail["email"] = "eev@example.com" }),
		"voided":             h.personal(nil),
		"order on the topic": h.personal(func(c *checker.Content) { c.Message = "To be removed" }),
	})
	h.Send(h.commands["encrypted"].record)
	h.refuse(map[string]rig.Record{
		"sealed":              {Value: []byte("more junk")},
		"conflict":            h.conflictWith("encrypted"),
		"unsigned":            h.personal(func(c *checker.Content) { c.Service = "loans" }),
		"retry in the outbox": h.withAction("KNOWN_LATER"),
		"retried by main":     h.withAction("KNOWN_LATER"),
	})
	h.Run("dead-letters", "discard", h.letters["discarded"])
	h.Run("dead-letters", "retry", h.letters["retried by the release"])
}

// conflictWith returns a command with a stored one's id, and another message.
func (h *history) conflictWith(what string) rig.Record {
	c := *h.commands[what].record.Want.Event
	c.Message = "Something else"
	return h.Command(c)
}

func (h *history) makeTokensAndHolds() {
	for name, role := range map[string]string{"admin": "admin", "viewer": "viewer", "revoked": "auditor"} {
		h.tokens[name] = strings.TrimSpace(h.Run("token", "create", "--name", name, "--role", role, "--expires", "90d"))
	}
	h.Run("token", "revoke", "--name", "revoked")
	h.Run("retention", "hold", "add", "--attribute", "CUSTOMER_ID=cust-held", "--reason", "Case 1")
	h.Run("retention", "hold", "add", "--target-id", "acc-of-cust-old", "--reason", "Case 2")
	h.Run("retention", "hold", "release", "2", "--reason", "Closed")
}

func (h *history) amendAndAge() {
	// The events are archived first, so that their file is one that was rewritten.
	h.Run("archive", "run")
	h.Run("redact", "--person", "CUSTOMER/cust-erased", "--reason", "Request 1")
	h.Run("redact", "--event", h.commands["corrected"].eventID, "--field", "detail.email", "--replace-with", "eve@example.com", "--reason", "Misspelt")
	h.Run("void", "--event", h.commands["voided"].eventID, "--reason", "Logged in error")
	rig.Contains(h.t, h.Run("retention", "run", "--retention", "300d"), "Dropped "+month(droppedByRelease).Format("2006-01"))
}

// awaitStamped waits until all is sealed, and has a time stamp.
func (h *history) awaitStamped() {
	h.t.Helper()
	h.awaitSealed()
	h.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.stamps WHERE size = (SELECT count(*) FROM audit.ledger))`)
}

// saveEvidence writes the files that an auditor would keep.
func (h *history) saveEvidence() {
	h.awaitStamped()
	h.write("checkpoint.txt", h.Run("ledger", "checkpoint"))
	h.Run("prove", "--from", "2000-01-01", "-o", h.path("bundle.jsonl"))
	h.Run("archive", "run")
	h.Run("archive", "load", "--key", h.path("signing.key.pub"))
}

func (h *history) leaveRequestsWaiting(instance *rig.Process) {
	// While no batch can be stored, requests get as far as the internal topic.
	lock, err := h.DB.Begin(h.t.Context())
	h.Must(err)
	defer func() { _ = lock.Rollback(context.Background()) }()
	_, err = lock.Exec(h.t.Context(), `LOCK audit.batches IN EXCLUSIVE MODE`)
	h.Must(err)
	ordered := h.Try("", "redact", "--event", h.commands["order on the topic"].eventID, "--field", "message", "--reason", "Request 2", "--wait=1ms")
	rig.Contains(h.t, ordered.Stderr, "1 orders are queued")
	h.Run("dead-letters", "retry", "--wait=0", h.letters["retry on the topic"])
	h.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.outbox)`)
	instance.Kill()

	h.writeCatalog(fieldRules, "KNOWN_SOON", "KNOWN_LATER")
	h.Run("dead-letters", "retry", "--wait=0", h.letters["retry in the outbox"])
}

// checkComplete fails unless the release has left one of everything, since the
// comparisons would also pass on nothing.
func (h *history) checkComplete() {
	h.t.Helper()
	for _, rows := range []string{
		`events WHERE origin = 'topic'`, `events WHERE origin LIKE 'signature:%'`, `events WHERE origin = 'auditsink'`,
		`events WHERE detail ->> 'email' LIKE 'enc:v1:%'`, `events WHERE detail ->> 'email' = 'ada@example.com'`,
		`events WHERE corrected AND message IS NULL`, `events WHERE corrected AND message IS NOT NULL`, `events WHERE voided`,
		`events WHERE escaped IS NOT NULL`, `events WHERE extra <> '{}'`, `duplicates`,
		`dead_letters WHERE form = 'original'`, `dead_letters WHERE form = 'protected'`, `dead_letters WHERE form = 'sealed'`,
		`dead_letters WHERE state = 'waiting'`, `dead_letters WHERE state = 'landed'`, `dead_letters WHERE state = 'discarded'`,
		`dead_letters WHERE state = 'erased'`, `dead_letters WHERE state = 'retrying' AND form = 'original'`,
		`archives WHERE name LIKE '%.gz'`, `archives WHERE name LIKE '%.age'`, `loaded_events`, `drops`, `stamps`,
		`holds WHERE released_at IS NULL`, `holds WHERE released_at IS NOT NULL`, `tokens WHERE revoked_at IS NOT NULL`,
		`orders`, `outbox WHERE request ? 'event'`, `outbox WHERE NOT request ? 'event'`,
	} {
		if h.count("audit."+rows) == 0 {
			h.t.Fatalf("the release has left nothing in audit.%s", rows)
		}
	}
}
