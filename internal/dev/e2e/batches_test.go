package e2e

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestBatchesAreBoundedByCountAndBytes(t *testing.T) {
	d := deploy(t, rig.Config{Partitions: 1})
	// A few bytes on the topic, and about 25 kB once each null has its key.
	flattened := object{}
	for i := range 2000 {
		flattened[fmt.Sprint("nulls.", i)] = nil
	}
	swelling := withField(d, "nulls", arrayOf(`"null"`), make([]any, len(flattened))).Becomes(leastEvent(func(c *content) { c.Extra = flattened }))
	kinds := []struct {
		name   string
		record rig.Record
		most   int
		from   int64
	}{
		{name: "small", record: d.Command(viewed(func(c *content) { c.ID = "" })), most: 10},
		{name: "large", record: d.Command(viewed(func(c *content) { c.ID, c.Message = "", incompressible(10_000) })), most: 5},
		{name: "swelling", record: swelling, most: 3},
	}
	// All wait on the topic before the instance starts.
	const each = 30
	for i := range kinds {
		kinds[i].from = int64(i * each)
		for range each {
			d.Send(kinds[i].record)
		}
	}
	d.Start("--batch-records=10", "--batch-bytes=50000", "--batch-wait=200ms")
	d.Verify()
	for _, kind := range kinds {
		rig.Equal(t, "the most "+kind.name+" records in a batch", rig.Value[int](d, `SELECT count(*) FROM audit.events
			WHERE kafka_offset >= $1 AND kafka_offset < $2 GROUP BY batch_id ORDER BY 1 DESC LIMIT 1`, kind.from, kind.from+each), kind.most)
	}
}

func TestATrickleIsGatheredButCannotHoldABatchOpen(t *testing.T) {
	d := deploy(t, rig.Config{Partitions: 1})
	d.Start("--batch-wait=2s")
	d.Await("a batch to close", func(context.Context) error {
		d.Send(d.Command(rig.Viewed("acc-1")))
		if !rig.Value[bool](d, `SELECT EXISTS (SELECT FROM audit.batches)`) {
			return errors.New("none has")
		}
		return nil
	})
	if n := rig.Value[int](d, `SELECT events FROM audit.batches ORDER BY batch_id LIMIT 1`); n < 3 {
		t.Errorf("the first batch has %d events: it did not wait for more", n)
	}
	d.Verify()
}

func TestABacklogFillsItsBatchesWhateverTheWait(t *testing.T) {
	d := deploy(t, rig.Config{Partitions: 1})
	d.Must(d.Stream(t.Context(), d.Traffic(1, 2500)))
	d.Start("--batch-records=2000", "--batch-wait=0s")
	d.Verify()
	rig.Equal(t, "the largest batch", rig.Value[int](d, `SELECT max(events + duplicates + dead_letters) FROM audit.batches`) > 1500, true)
}

func TestABatchThatRunsOutOfTimeIsTriedSmaller(t *testing.T) {
	d := deploy(t, rig.Config{Partitions: 1})
	d.Run("migrate")
	_, err := d.DB.Exec(t.Context(), `CREATE FUNCTION public.too_slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			IF (SELECT count(*) FROM added) > 150 THEN PERFORM pg_sleep(2); RAISE query_canceled; END IF;
			RETURN NULL;
		END $$;
		CREATE TRIGGER too_slow AFTER INSERT ON audit.event_ids REFERENCING NEW TABLE AS added EXECUTE FUNCTION public.too_slow()`)
	d.Must(err)
	d.Must(d.Stream(t.Context(), d.Traffic(1, 240)))
	d.Launch("--transaction-timeout=2s")
	d.Verify()
}

func TestPartitionsAreMadeBesideAnOpenQueryAndAnotherInstance(t *testing.T) {
	d := deploy(t, rig.Config{})
	awaitMembers(d, []*rig.Process{d.Launch(), d.Launch()}, 4)
	d.Send(d.Command(rig.Viewed("acc-1")))
	d.Drain()
	defer hold(t, d, `DECLARE analyst CURSOR FOR SELECT * FROM audit.events; FETCH 1 FROM analyst`)()

	// Each month comes on every partition, so that all four workers need it at once.
	const months = 12
	midMonth := moment.AddDate(0, 0, 15-moment.Day())
	var records []rig.Record
	for month := range months {
		for partition := range d.Config.Partitions {
			records = append(records, d.Command(viewed(func(c *content) { c.Time = midMonth.AddDate(0, -2-month, 0) })).On(partition))
		}
	}
	d.Send(records...)
	d.Verify()
	rig.Equal(t, "partitions", rig.Value[int](d, `SELECT count(*) FROM pg_inherits WHERE inhparent = 'audit.events'::regclass`), months+1)
}
