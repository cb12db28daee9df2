package redaction_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// bundleVerifiers fail the test unless a bundle is intact. With the tag
// realkafka, the one in Python is among them.
var bundleVerifiers = []func(s *fixture, bundle string){
	func(s *fixture, bundle string) { s.Run(s.verify("--bundle", bundle)...) },
}

func (s *fixture) assertBundleVerifies(bundle string) {
	for _, verify := range bundleVerifiers {
		verify(s, s.file(bundle))
	}
}

// withExtra is a command of a newer writer.
const withExtra = `{"type":"record","name":"Command","fields":[
	{"name":"source","type":{"type":"record","name":"S","fields":[{"name":"sourceType","type":"string"},{"name":"sourceId","type":"string"},
		{"name":"sourceMetaAttributes","type":{"type":"map","values":"string"}}]}},
	{"name":"target","type":{"type":"record","name":"T","fields":[{"name":"targetType","type":"string"},{"name":"targetId","type":"string"},
		{"name":"targetMetaAttributes","type":{"type":"map","values":"string"}}]}},
	{"name":"action","type":"string"},{"name":"eventTime","type":{"type":"long","logicalType":"timestamp-millis"}},
	{"name":"detail","type":{"type":"map","values":"string"}},
	{"name":"eventId","type":"string"},{"name":"message","type":"string"},{"name":"phone","type":"string"}]}`

func junk(text string) rig.Record {
	return rig.Record{Value: []byte(text)}.Refused("bad_framing", "")
}

func TestOneEventIsRedactedCorrectedAndVoided(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	s.start()
	const email, address, device, message, phone, typo = "ada@example.com", "203.0.113.77", "device-of-ada", "Ada rang us", "+41 555 0199", "Ada Lovelance"
	c, other := withEmail("cust-1", email), withEmail("cust-2", "bob@example.com")
	c.Detail["name"], c.Message, c.Extra = typo, message, checker.Map{"phone": phone}
	c.SourceMeta, c.TargetMeta = checker.Map{"IP_ADDRESS": address}, checker.Map{"DEVICE_ID": device}
	fields := rig.Fields(c)
	fields["phone"] = phone
	command := s.Register("newer", withExtra).Record(fields).Becomes(c)
	s.Send(command, s.Command(other), junk(`{"email":"`+email+`"}`), junk(`{"email":"bob@example.com"}`))
	s.Verify()
	s.archive()
	s.load()
	s.exec(`CREATE TABLE public.original AS TABLE audit.events`)
	earlier := s.Run("prove", "--event", c.ID)
	salt := rig.Value[[]byte](s.Deployment, `SELECT salt FROM audit.events WHERE event_id = $1`, c.ID)
	fingerprint := rig.Value[[]byte](s.Deployment, `SELECT substring(fingerprint, 14) FROM audit.event_ids WHERE event_id = $1`, c.ID)
	fieldSalt := func(key string) string {
		n := len(c.SourceMeta) + len(c.TargetMeta) + slices.Index(slices.Sorted(maps.Keys(c.Detail)), key)
		pair := sha256.Sum256(append(bytes.Clone(salt), 0, 0, 0, byte(n/2)))
		return base64.StdEncoding.EncodeToString(pair[n%2*16:][:16])
	}
	saltsAndFingerprint := []string{string(salt), string(fingerprint), base64.StdEncoding.EncodeToString(salt), fieldSalt("email")}
	request := []string{"--event", c.ID, "--field=detail.email", "--field=source_meta.IP_ADDRESS", "--field=target_meta", "--field=extra.phone", "--field=message"}

	t.Log("a dry run, bad requests and the writer change nothing")
	s.expect(0, s.redactArgs(append(request, "--dry-run")...), "Would change 1 of 1 matching events, and 1 dead letters", "!"+email)
	s.expect(1, s.redactArgs("--event", c.ID, "--field=detail.emial"), "no event that matches has the field detail.emial")
	s.expect(2, s.redactArgs("--event", c.ID, "--field=action"), "cannot be redacted")
	s.expect(2, s.redactArgs("--field=message"), "say which events")
	s.expect(1, s.as(s.writer, "redact", "--event", c.ID, "--reason=none"), "may not redact")
	s.writerCannotRedact(c.ID)
	s.assertSQL(`NOT EXISTS (SELECT FROM audit.amendments)`)
	s.assertFoundIn("archive dead_letters events loaded_events topic:events topic:latest", email)
	s.assertFoundIn("archive event_ids events loaded_events", saltsAndFingerprint...)

	t.Log("each kind of field")
	s.expect(0, s.redactArgs(request...), "Changed 1 of 1", "topic "+s.Commands[0], "backups", "max.compaction.lag.ms is 168h", "!archive file")
	s.assertErased(append(saltsAndFingerprint, email, address, device, message, phone)...)
	s.assertSQL(`SELECT erasures #>> '{salts,detail.name}' = $2 FROM audit.events WHERE event_id = $1`, c.ID, fieldSalt("name"))
	s.assertFoundIn("archive dead_letters events loaded_events topic:events topic:latest", "bob@example.com")
	s.assertSQL(`SELECT corrected AND NOT voided AND cardinality(redacted) = 5 FROM audit.events WHERE event_id = $1`, c.ID)
	s.assertSQL(`SELECT source_id = 'dpo' AND source_meta ->> 'DATABASE_ROLE' = $2 AND detail ->> 'reason' = 'a request' AND event_time > $3
		FROM audit.events WHERE action = 'AUDITSINK_EVENT_REDACTED' AND target_id = $1`, c.ID, s.redactor, c.Time)
	s.expect(0, s.redactArgs(request...), "Changed 0 of 1")

	t.Log("a correction, a voiding and a duplicate")
	s.Run(s.redactArgs("--event", c.ID, "--field=detail.name", "--replace-with=Ada Lovelace")...)
	s.Run(s.as(s.redactor, "void", "--event", other.ID, "--reason=logged in error")...)
	s.Send(command)
	s.load()
	s.assertErased(email, typo)
	s.assertFoundIn(everywhere, "Ada Lovelace")
	s.assertSQL(`SELECT bool_and(voided AND NOT corrected AND detail ->> 'email' = 'bob@example.com') AND count(*) = 2
		FROM (TABLE audit.events UNION ALL TABLE audit.loaded_events) e WHERE event_id = $1`, other.ID)
	c.Detail, c.Message, c.Extra = checker.Map{"email": nil, "name": "Ada Lovelace", "page": "1"}, "", checker.Map{"phone": nil}
	c.SourceMeta, c.TargetMeta = checker.Map{"IP_ADDRESS": nil}, checker.Map{"DEVICE_ID": nil}
	s.Input.Redacted(c)
	if report := s.Verify(); report.Duplicates != 1 {
		t.Errorf("the command that was sent again is no duplicate: %s", report)
	}

	t.Log("the evidence holds")
	s.archive()
	s.Run("reconcile")
	s.Run(s.verify()...)
	s.expect(0, s.verify("--archive", s.dir), "!has not followed")
	s.assertBundleVerifies(earlier)
	s.assertBundleVerifies(s.Run("prove", "--event", c.ID, "--event", other.ID))

	s.editsFail(c.ID, other.ID)
}

func (s *fixture) writerCannotRedact(id string) {
	s.t.Helper()
	ctx := s.t.Context()
	conn, err := pgx.Connect(ctx, s.login(s.writer, s.Config.DatabaseURL))
	s.Must(err)
	defer func() { _ = conn.Close(ctx) }()
	for _, sql := range []string{
		`SELECT audit.order_redaction(1, '{}', '{}')`, `SELECT audit.redaction_token('{}')`, `TABLE audit.redaction_key`,
		`UPDATE audit.events SET detail = '{}'`, `UPDATE audit.dead_letters SET value = NULL`, `DELETE FROM audit.amendments`,
	} {
		_, err := conn.Exec(ctx, sql)
		if failure, ok := errors.AsType[*pgconn.PgError](err); !ok || failure.Code != "42501" {
			s.t.Errorf("%s gave %v, want insufficient_privilege", sql, err)
		}
	}
	order := `{"by":"` + id + `","event":"` + id + `","fields":{"detail.email":null}}`
	for _, token := range []*string{nil, new(strings.Repeat("0", 64))} {
		var applied bool
		if s.Must(conn.QueryRow(ctx, `SELECT audit.apply_redaction($1, $2, NULL)`, order, token).Scan(&applied)); applied {
			s.t.Error("the writer carried out an order that no redactor gave")
		}
	}
}

func TestEverythingAboutAPerson(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	s.CreateTopic(s.Latest, 1, "cleanup.policy=compact")
	s.start()
	source, target, attribute, other := withEmail("cust-4", "as-source@example.com"), withEmail("cust-7", "as-target@example.com"),
		withEmail("cust-8", "by-attribute@example.com"), withEmail("cust-42", "other@example.com")
	target.TargetType, target.TargetID, attribute.TargetMeta = "CUSTOMER", "cust-4", checker.Map{"CUSTOMER_ID": "cust-4"}
	s.Send(junk(`{"customer":"cust-4","phone":"her-number"}`), junk(`{"customer":"cust-42","phone":"his-number"}`))
	s.store(source, target, attribute, other)

	s.expect(0, s.redactArgs("--person=CUSTOMER/cust-4"), "Changed 3 of 3 matching events, and 1 dead letters", "has no limit: set its max.compaction.lag.ms")
	s.expect(0, []string{"check", "--signing-key-file", s.key}, "has no max.compaction.lag.ms")
	// These are first archived as redacted.
	s.archive()
	s.assertErased("as-source@", "as-target@", "by-attribute@", "her-number")
	s.assertFoundIn("dead_letters", "his-number")
	s.assertFoundIn("archive events topic:events topic:latest", "other@example.com")
	s.expect(0, s.verify("--archive", s.dir), "!has not followed")
	s.AwaitSQL(`SELECT bool_and(in_archive) FROM audit.amendments`)

	key := rig.Value[[]byte](s.Deployment, `SELECT inner_block FROM audit.redaction_key`)
	for i := range key {
		key[i] ^= 0x36
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte("Zürich"))
	s.assertSQL(`audit.redaction_token('Zürich') = $1`, hex.EncodeToString(mac.Sum(nil)))
	if bytes.Count(key, []byte{0}) > 40 {
		t.Error("the key of the orders is not random")
	}

	s.longValuesBlockNothing()
	s.largeRequestsBlockNothing()
	s.manyOrdersTakeSeveralBatches()
}
