package faults

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestARefillMakesNoEventOfADeadLetterThatHasExpiredFromItsTopic(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{DatabaseURL: server.URL(), Partitions: 2})
	p := d.Start(catalogWith(t, "OLD"))
	flows(d)
	d.Must(server.Backup(t.Context()))
	repeated := acted(d, "OLD")
	d.Send(repeated.On(1))
	d.Drain()
	expired := d.Send(acted(d, "NEW").Refused("unknown_action", "action").On(0), repeated.On(0))[0]
	d.Verify()
	p.Stop()

	emptyDeadLetterTopic(t, d)
	restore(t, d, server)
	events := rig.Value[int64](d, `SELECT count(*) FROM audit.events WHERE service IS DISTINCT FROM 'auditsink'`)

	// Today's catalogue would accept the refused record, and refuse the accepted one.
	p = d.Start(catalogWith(t, "NEW"))
	p.AwaitLog("the output topics no longer account for")
	d.Drain()
	const at = ` WHERE kafka_partition = $1 AND kafka_offset = $2 AND kafka_topic = $3`
	rig.Equal(t, "the reason", rig.Value[string](d, `SELECT reason FROM audit.dead_letters`+at, 0, expired.Offset, expired.Topic), "refused_before")
	rig.Equal(t, "the repeat", rig.Value[int64](d, `SELECT count(*) FROM audit.duplicates`+at, 0, expired.Offset+1, expired.Topic), 1)
	rig.Equal(t, "the events", rig.Value[int64](d, `SELECT count(*) FROM audit.events WHERE service IS DISTINCT FROM 'auditsink'`), events+1)

	rig.Contains(t, d.Run("dead-letters", "retry", "--reason=refused_before"), "1 landed")
}

func TestARefillTellsRepeatsFromConflictsWhenTheDeadLettersAreGone(t *testing.T) {
	t.Parallel()
	for name, retention := range map[string][]string{"by retention": {"retention.bytes=1000000000"}, "by hand": nil} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := ownPostgres(t)
			d := deploy(t, rig.Config{DatabaseURL: server.URL(), Partitions: 2})
			d.CreateTopic(d.DeadLetters, 1, retention...)
			p := d.Start(catalogWith(t, "OLD"))
			early := acted(d, "OLD")
			d.Send(early.On(0))
			d.Drain()
			d.Must(server.Backup(t.Context()))

			// Partition 0 is refilled first, before Postgres has these two events again.
			late, original := acted(d, "OLD"), rig.Viewed("acc-1")
			d.Send(late.On(1), d.Command(original).On(1))
			d.Drain()
			conflicting, far := original, rig.Viewed("acc-1")
			conflicting.Detail, far.Time = checker.Map{"amount": "2"}, time.Date(55_000, 1, 1, 0, 0, 0, 0, time.UTC)
			at := d.Send(early.On(0), late.On(0), d.Command(original).On(0), d.Command(conflicting).On(0), acted(d, "NEVER").On(0), d.Command(far).On(0))
			d.Drain()
			p.Stop()

			emptyDeadLetterTopic(t, d)
			restore(t, d, server)

			// Today's catalogue would refuse the first two.
			p = d.Start()
			d.Drain()
			for i, want := range []string{"duplicate", "duplicate", "duplicate", "refused_before", "unknown_action", "time_out_of_range"} {
				const where = ` WHERE kafka_topic = $1 AND kafka_partition = 0 AND kafka_offset = $2`
				got := rig.Value[string](d, `SELECT reason FROM audit.dead_letters`+where+` UNION ALL SELECT 'duplicate' FROM audit.duplicates`+where, at[i].Topic, at[i].Offset)
				if got != want {
					t.Errorf("record %d became %s, want %s", i, got, want)
				}
			}
			p.AwaitLog(`"stored_as":"dead_letter","count":3`)
		})
	}
}

func TestARefillWaitsForTheSettingThatAPublishedEventWasReadWith(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{DatabaseURL: server.URL(), Partitions: 1})
	p := d.Start()
	d.Must(server.Backup(t.Context()))
	d.Send(d.Command(rig.Viewed("acc-1")))
	d.Drain()
	p.Stop()
	restore(t, d, server)

	p = d.Launch("--max-record-bytes=10")
	awaitOutage(d, p, "is an event on the topic, and cannot be read again")
	p.Stop()
	d.Start()
	d.Verify()
}

func emptyDeadLetterTopic(t *testing.T, d *rig.Deployment) {
	t.Helper()
	admin := kadm.NewClient(d.Client)
	ends, err := admin.ListEndOffsets(t.Context(), d.DeadLetters)
	d.Must(err)
	_, err = admin.DeleteRecords(t.Context(), ends.Offsets())
	d.Must(err)
}
