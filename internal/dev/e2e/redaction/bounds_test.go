package redaction_test

import (
	"crypto/rand"
	"strconv"
	"strings"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
)

func incompressible(n int) string {
	var text strings.Builder
	for text.Len() < n {
		text.WriteString(rand.Text())
	}
	return text.String()[:n]
}

func (s *fixture) longValuesBlockNothing() {
	s.exec(`CREATE INDEX owners ON audit.events (message)`)
	events := make([]checker.Content, 6)
	for i := range events {
		events[i] = withEmail("cust-long", "long@example.com")
	}
	events[0].TargetMeta, events[0].Message = checker.Map{"CUSTOMER_ID": incompressible(1024)}, "short"
	events[1].TargetMeta = checker.Map{"customerId": incompressible(3000)}
	events[2].Message, events[4].Message = incompressible(4000), incompressible(9000)
	var records []rig.Record
	for _, c := range events {
		records = append(records, s.Command(c))
	}
	s.Send(records...)
	s.Drain()
	s.assertSQL(`SELECT count(*) = 3 FROM audit.events WHERE source_id = 'cust-long'`)
	s.assertSQL(`SELECT count(*) = 1 FROM audit.dead_letters WHERE reason = 'id_too_long' AND message LIKE '%.CUSTOMER_ID:%'`)
	s.assertSQL(`SELECT count(*) = 2 FROM audit.dead_letters WHERE reason = 'too_large' AND message LIKE '%54000%'`)
	s.exec(`DROP INDEX audit.owners`)

	id := "--event=" + events[0].ID
	s.expect(1, s.redactArgs(id, "--field=target_meta.CUSTOMER_ID", "--replace-with", incompressible(1025)), "the limit for an id is 1024")
	s.expect(2, s.redactArgs(id, "--field=message", "--replace-with", incompressible(20_000)), "the correction has 20000 bytes")
	s.expect(2, s.as(s.redactor, "void", id, "--reason", incompressible(5000)), "--reason has 5000 bytes")
	s.expect(2, s.as(s.redactor, "void", id, "--reason=x", "--operator", incompressible(3000)), "--operator", "the limit is 256")
}

func (s *fixture) largeRequestsBlockNothing() {
	for _, own := range []struct{ operator, text string }{{"huge", incompressible(2 << 20)}, {incompressible(4000), ""}, {"next", ""}} {
		e := event.Own(event.Operator(own.operator), "GAP_ACCEPTED", "KAFKA_PARTITION", "any", map[string]string{"reason": own.text})
		s.exec(`INSERT INTO audit.outbox (request) VALUES ($1)`, event.Request{Version: event.RequestVersion, Event: e})
	}
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE source_id = 'next')`)
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.dead_letters WHERE reason = 'id_too_long' AND kafka_topic = $1)`, s.Internal)
	s.AwaitSQL(`SELECT count(*) = 1 AND count(put_off) = 1 FROM audit.outbox`)
	s.exec(`DELETE FROM audit.outbox`)

	keyed := func(character string) checker.Content {
		c := withEmail("cust-keys", "keys@example.com")
		for i := range 100 {
			c.Detail[strconv.Itoa(i)+strings.Repeat(character, 2100)] = "v"
		}
		return c
	}
	angles, quotes := keyed("<"), keyed(`"`)
	s.store(angles, quotes)
	s.expect(0, s.redactArgs("--event", angles.ID), "Changed 1 of 1")
	s.expect(1, s.redactArgs("--event", quotes.ID), "in several runs")
	s.expect(0, s.redactArgs("--event", quotes.ID, "--field=detail.email"), "Changed 1 of 1")
}

func (s *fixture) manyOrdersTakeSeveralBatches() {
	records := make([]rig.Record, 450)
	for i := range records {
		records[i] = s.Command(withEmail("cust-many", "many@example.com"))
	}
	s.Send(records...)
	s.Drain()
	s.expect(0, s.as(s.redactor, "void", "--source-id=cust-many", "--reason=many"), "Changed 450 of 450")
	s.Drain()
	s.assertSQL(`SELECT max(n) <= 200 AND sum(n) = 450 FROM (
		SELECT count(*) AS n FROM audit.events WHERE action = 'AUDITSINK_EVENT_VOIDED' GROUP BY batch_id) batches`)
}
