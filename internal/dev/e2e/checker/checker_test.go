package checker_test

import (
	"bytes"
	"context"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestImportsNothingOfOurs(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-buildvcs=false", "-deps", ".").Output()
	if n := strings.Count(string(out), "/auditsink/"); err != nil || n != 1 {
		t.Fatalf("%d packages of ours, want only this one (%v):\n%s", n, err, out)
	}
}

// finished returns a sound deployment whose instance has stopped. Offsets 0 and
// 1 are events of one target, 2 a duplicate, 3 a conflict and 4 junk.
func finished(t *testing.T) *rig.Deployment {
	d := rig.New(t, rig.Config{Partitions: 1})
	instance := d.Start()
	older, newer := rig.Viewed("acc-1"), rig.Viewed("acc-1")
	older.Time, older.Detail = older.Time.AddDate(0, 0, -1), checker.Map{"amount": "100"}
	newer.Detail = older.Detail
	conflict := older
	conflict.Message = "other"
	d.Send(d.Command(older))
	d.Drain()
	d.Send(d.Command(newer), d.Command(newer), d.Command(conflict), rig.Record{Value: []byte("{junk")}.Refused("bad_framing", "JSON"))
	if r := d.Verify(); r.Events != 2 || r.Duplicates != 1 || r.DeadLetters != 2 || r.Targets != 1 || r.LatestRecords != 2 {
		t.Fatal(r)
	}
	instance.Stop()
	return d
}

func wantFault(t *testing.T, d *rig.Deployment, system checker.System, fault, mentions string) {
	t.Helper()
	report, err := checker.Check(t.Context(), system, &d.Input)
	if err != nil {
		t.Fatal(err)
	}
	if found := report.Faults()[fault].Examples; report.OK() || !strings.Contains(strings.Join(found, "\n"), mentions) {
		t.Errorf("want %s that mentions %q, got %s", fault, mentions, report)
	}
}

func TestNoticesDamageInPostgres(t *testing.T) {
	t.Parallel()
	d := finished(t)
	const refuse = `INSERT INTO audit.dead_letters (record_id, refused_at, kafka_topic, kafka_partition, kafka_offset, reason, message, headers)
		SELECT gen_random_uuid(), now(), kafka_topic, 0, 0, 'unknown_action', '', '[]' FROM audit.duplicates;`
	for _, c := range []struct{ sql, fault, mentions string }{
		{`DELETE FROM audit.events WHERE kafka_offset = 0`, "lost", "/0/0 has no disposition"},
		{`DELETE FROM audit.events WHERE kafka_offset = 1`, "unexpected", "not in Postgres"},
		{`DELETE FROM audit.duplicates`, "lost", "/0/2 has no disposition"},
		{`DELETE FROM audit.dead_letters WHERE kafka_offset = 4`, "lost", "/0/4 has no disposition"},
		{`INSERT INTO audit.events SELECT * FROM audit.events`, "duplicated", "in audit.events again"},
		{refuse, "duplicated", "2 dispositions"},
		{refuse + `DELETE FROM audit.events WHERE kafka_offset = 0`, "valid but refused", "unknown_action"},
		{`UPDATE audit.events SET detail = '{"amount": "900"}'`, "altered", "audit.events has"},
		{`UPDATE audit.events SET detail = '{"amount": 100}'`, "altered", "audit.events has"},
		{`UPDATE audit.events SET event_time = event_time + '1 microsecond'`, "altered", "audit.events has"},
		{`UPDATE audit.events SET event_id = gen_random_uuid()`, "altered", "audit.events has"},
		{`UPDATE audit.events SET ingested_at = now()`, "altered", "differs from the row"},
		{`UPDATE audit.events SET kafka_offset = 99 WHERE kafka_offset = 0`, "unexpected", "not sent"},
		{`UPDATE audit.duplicates SET event_id = gen_random_uuid()`, "altered", "duplicate of"},
		{`UPDATE audit.duplicates SET kafka_offset = 3; DELETE FROM audit.dead_letters WHERE kafka_offset = 3`, "lost", "content differs"},
		{`UPDATE audit.dead_letters SET value = 'x'`, "altered", "audit.dead_letters has"},
		{`UPDATE audit.dead_letters SET reason = 'too_large' WHERE kafka_offset = 4`, "wrong disposition", "want bad_framing"},
		{`UPDATE audit.dead_letters SET message = 'vague' WHERE kafka_offset = 4`, "wrong disposition", "JSON"},
		{`UPDATE audit.positions SET next_offset = next_offset + 1`, "offsets", "audit.positions"},
		{`TRUNCATE audit.counts, audit.uncounted, audit.counting; INSERT INTO audit.counting VALUES (true, 1, 0, 0)`, "miscounted", "off by"},
	} {
		t.Run(c.fault, func(t *testing.T) {
			tx, err := d.DB.Begin(t.Context())
			if err == nil {
				defer func() { _ = tx.Rollback(context.Background()) }()
				_, err = tx.Exec(t.Context(), c.sql)
			}
			if err != nil {
				t.Fatal(err)
			}
			system := d.System()
			system.DB = tx
			wantFault(t, d, system, c.fault, c.mentions)
		})
	}
}

func TestNoticesDamageInKafka(t *testing.T) {
	t.Parallel()
	d := finished(t)
	type records = []*kgo.Record
	dropLast := func(rs records) records { return rs[:1] }
	double := func(rs records) records { return append(rs, new(*rs[0])) }
	alter := func(rs records) records {
		rs[1].Value = bytes.ReplaceAll(bytes.ReplaceAll(rs[1].Value, []byte("\x06100"), []byte("\x06900")), []byte("junk"), []byte("gunk"))
		return rs
	}
	for n, c := range []struct {
		topic           string
		damage          func(records) records
		fault, mentions string
	}{
		{d.Events, dropLast, "lost", "not on the events topic"},
		{d.Events, double, "duplicated", "on the topic again"},
		{d.Events, alter, "altered", "differs from the row"},
		{d.Events, func(rs records) records { rs[0].Key = rs[1].Key; return rs }, "altered", "has the key"},
		{d.Events, func(rs records) records { rs[0].Value = rs[0].Value[:40]; return rs }, "altered", "does not decode"},
		{d.Events, func(rs records) records { rs[1].Partition = 1; return rs }, "scattered", "also on partition"},
		{d.Latest, dropLast, "wrong latest", "and SQL has"},
		{d.Latest, func(records) records { return nil }, "wrong latest", "and SQL has"},
		{d.Latest, func(rs records) records { return slices.Insert(rs, 0, new(*rs[1])) }, "wrong latest", "with the older"},
		{d.Latest, alter, "altered", "differs from the row"},
		{d.DeadLetters, dropLast, "lost", "not on the topic"},
		{d.DeadLetters, double, "duplicated", "on the topic again"},
		{d.DeadLetters, alter, "altered", "another key, value or headers"},
	} {
		// The checker is pointed at a damaged copy of the topic.
		damaged, system := d.Group+".damaged-"+string(rune('a'+n)), d.System()
		*map[string]*string{d.Events: &system.Events, d.Latest: &system.Latest, d.DeadLetters: &system.DeadLetters}[c.topic] = damaged
		d.CreateTopic(damaged, 2)
		for _, r := range c.damage(d.Read(c.topic)) {
			copied := &kgo.Record{Topic: damaged, Partition: r.Partition, Key: r.Key, Value: r.Value, Headers: r.Headers}
			d.Must(d.Client.ProduceSync(t.Context(), copied).FirstErr())
		}
		t.Run(c.fault, func(t *testing.T) { wantFault(t, d, system, c.fault, c.mentions) })
	}

	var rewound kadm.Offsets
	rewound.AddOffset(d.Commands[0], 0, 4, -1)
	d.Must(d.Admin.CommitAllOffsets(t.Context(), d.Group, rewound))
	wantFault(t, d, d.System(), "offsets", "is at 4 of 5")

	d.Input.Forget(func(at checker.Place) bool { return at.Offset == 0 })
	wantFault(t, d, d.System(), "unexpected", "no trace")
}
