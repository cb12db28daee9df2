package layout

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/counts"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

type fixture struct {
	*lifecycletest.Log
	t     *testing.T
	month time.Time
}

// newFixture has partitions that are full at so many bytes.
func newFixture(t *testing.T, partitionBytes int) *fixture {
	t.Parallel()
	f := &fixture{lifecycletest.New(t), t, time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)}
	f.Exec(fmt.Sprintf(`CREATE OR REPLACE FUNCTION audit.partition_bytes() RETURNS bigint LANGUAGE sql IMMUTABLE RETURN %d`, partitionBytes))
	return f
}

// write stores one batch of n events, spread over a day of the month.
func (f *fixture) write(day, n int) {
	events := make([]*event.Event, n)
	for i := range events {
		events[i] = lifecycletest.Event("cust-1", f.month.AddDate(0, 0, day-1).Add(time.Duration(i)*24*time.Hour/time.Duration(n)))
	}
	f.Write(events...)
}

func (f *fixture) wantPartitions(want string) {
	f.t.Helper()
	var got string
	f.Must(f.DB.QueryRow(f.t.Context(), `SELECT coalesce(string_agg(to_char(since AT TIME ZONE 'UTC', 'MM/DD-') || to_char(until AT TIME ZONE 'UTC', 'MM/DD'), ' ' ORDER BY since), '')
		FROM audit.partitions()`).Scan(&got))
	if got != want {
		f.t.Fatalf("the partitions are %s, want %s", got, want)
	}
}

func (f *fixture) keeper() *Keeper {
	return &Keeper{Store: f.Store, Log: slog.New(slog.DiscardHandler)}
}

func (f *fixture) finish() {
	f.t.Helper()
	f.Must(f.keeper().Finish(f.t.Context(), func(int) {}))
}

func (f *fixture) count() {
	for more := true; more; {
		var err error
		more, err = counts.Step(f.t.Context(), f.Store)
		f.Must(err)
	}
}

func (f *fixture) left() Work {
	f.t.Helper()
	work, err := Left(f.t.Context(), f.Store)
	f.Must(err)
	return work
}

func TestABacklogSplitsAMonthAndRetentionDropsItWhole(t *testing.T) {
	f := newFixture(t, 3<<20)
	f.write(21, 1)
	f.wantPartitions("01/01-02/01")
	if work := f.left(); work.Indexes != 0 {
		t.Errorf("a quiet month lacks %d indexes", work.Indexes)
	}

	f.write(3, 2000)
	f.wantPartitions("01/01-01/04 01/21-01/22")
	f.write(4, 2000)
	f.write(28, 1)
	f.write(32, 1)
	f.wantPartitions("01/01-01/04 01/04-01/07 01/21-01/22 01/22-02/01 02/01-03/01")
	if work := f.left(); work.Indexes != 14 {
		t.Errorf("the backlog's two partitions lack %d indexes", work.Indexes)
	}
	f.finish()
	f.Assert(`SELECT count(DISTINCT n) = 1 AND min(n) = 10 FROM (SELECT count(*) AS n FROM pg_index JOIN audit.partitions() ON relation = indrelid GROUP BY indrelid) each`)

	t.Log("an instance of an earlier version asks for the month, and gets the rest of it")
	f.Exec(`SELECT audit.ensure_partition($1)`, f.month)
	f.wantPartitions("01/01-01/04 01/04-01/07 01/07-01/21 01/21-01/22 01/22-02/01 02/01-03/01")

	t.Log("a hold on one of its partitions keeps the month")
	f.Exec(`INSERT INTO audit.holds (during, condition, arguments, reason, placed_by, stop_erasure) VALUES ('(,)', 'event_time > %1$L', '{2025-01-27}', 'a case', 'counsel', false)`)
	f.Assert(`SELECT audit.why_kept($1, NULL) = 'it is under hold 1'`, f.month)
	f.Exec(`DELETE FROM audit.holds`)

	f.count()
	f.write(5, 3) // stays uncounted through the drop
	f.DropMonth(f.month)
	f.wantPartitions("02/01-03/01")
	f.write(5, 2) // late
	f.count()
	f.Assert(`SELECT sum(n) = 3 FROM audit.counts, unnest(events) n WHERE level = 3`)
	f.Must(f.Store.View(t.Context(), "check", func(tx pgx.Tx) error {
		wrong, err := counts.Check(t.Context(), tx)
		if len(wrong) > 0 {
			t.Errorf("the counts are wrong in %v", wrong)
		}
		return err
	}))
}

func TestAMonthThatFillsSlowlyIsNarrowed(t *testing.T) {
	f := newFixture(t, 200<<10)
	k := f.keeper()
	for day := 1; day <= 3; day++ {
		f.write(day, 400)
		_, err := k.Round(t.Context())
		f.Must(err)
	}
	f.write(4, 1)
	f.wantPartitions("01/01-01/04 01/04-01/06")
	f.Assert(`SELECT count(*) = 1201 FROM audit.events`)

	t.Log("no month is split once the lock table is short of room")
	f.Exec(`CREATE OR REPLACE FUNCTION audit.may_split() RETURNS boolean LANGUAGE sql RETURN false`)
	f.write(6, 2000)
	f.wantPartitions("01/01-01/04 01/04-01/06 01/06-02/01")
	advice, err := Advise(t.Context(), f.Store)
	if f.Must(err); !strings.Contains(fmt.Sprint(advice), "max_locks_per_transaction") {
		t.Errorf("the advice is %v", advice)
	}
}

func TestAMarkedKeyIsIndexedInEveryPartitionWhateverItsValues(t *testing.T) {
	f := newFixture(t, 20<<10)
	var long strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&long, "%x", i*i*2654435761)
	}
	withAddress := func(day int, address string) {
		e := lifecycletest.Event("cust-1", f.month.AddDate(0, 0, day))
		e.Source.Meta = schemas.Attributes{{Key: "IP_ADDRESS", Value: address}}
		f.Write(e)
	}
	withAddress(0, long.String())
	f.write(1, 400) // large, so that it is indexed concurrently
	withAddress(40, "192.0.2.1")
	f.Must(f.Store.SaveIndexedKeys(t.Context(), []string{"CUSTOMER_ID", "IP_ADDRESS", "IT'S"}))
	if work := f.left(); work.Indexes != 8 || work.OwnersIndexes != 4 {
		t.Errorf("what is left is %+v", work)
	}
	// This is what a build leaves that was broken off.
	f.Exec(`SELECT audit.create_index(relation, name, definition) FROM audit.missing_indexes('audit.events_2025_01') WHERE name LIKE '%source_ip%';
		UPDATE pg_index SET indisvalid = false WHERE indexrelid::regclass::text LIKE '%source_ip%'`)
	f.finish()
	withAddress(0, long.String())
	withAddress(70, long.String())
	if work := f.left(); work.Indexes != 0 {
		t.Errorf("what is left is %+v", work)
	}

	f.Must(f.Store.View(t.Context(), "explain", func(tx pgx.Tx) error {
		_, err := tx.Exec(t.Context(), `SET LOCAL enable_seqscan = off`)
		f.Must(err)
		rows, _ := tx.Query(t.Context(), `EXPLAIN SELECT FROM audit.events WHERE source_meta ->> 'IP_ADDRESS' = '192.0.2.1'`)
		plan, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if n := strings.Count(strings.Join(plan, "\n"), "_key_source_ip_address"); n != 3 {
			t.Errorf("%d of 3 partitions are searched by the index:\n%s", n, strings.Join(plan, "\n"))
		}
		return err
	}))
}

func TestTheIndexesOfALargeLogAreReleasedWithoutABuild(t *testing.T) {
	f := newFixture(t, 200<<20)
	f.write(1, 1)
	f.write(40, 1)
	// This is the state that the migration leaves a large log in.
	f.Exec(`INSERT INTO audit.events SELECT e.* FROM audit.events e, generate_series(1, 30000) WHERE event_time < '2025-02-01';
		CREATE INDEX events_by_trace ON audit.events (trace_id) WHERE trace_id IS NOT NULL;
		CREATE TABLE public.files AS SELECT relfilenode FROM pg_class WHERE relname LIKE 'events\_2025%'`)
	if !f.left().Upgrading {
		t.Fatal("nothing is left to upgrade")
	}
	var steps []string
	for range 2 { // as if the process were killed after these
		step, err := call[string](t.Context(), f.Store, `SELECT audit.release_indexes()`)
		f.Must(err)
		steps = append(steps, step)
	}
	if want := []string{"noted the bounds of audit.events_2025_01", "checked the bounds of audit.events_2025_01"}; !slices.Equal(steps, want) {
		t.Errorf("the steps are %q", steps)
	}
	f.finish()
	f.wantPartitions("01/01-02/01 02/01-03/01")
	f.Assert(`to_regclass('audit.events_by_trace') IS NULL AND NOT EXISTS (SELECT FROM pg_constraint WHERE conname = 'bounds')
		AND NOT EXISTS (SELECT relfilenode FROM pg_class WHERE relname LIKE 'events\_2025%' EXCEPT TABLE public.files)`)
}

func TestAdviceFollowsTheLoad(t *testing.T) {
	stock := server{sharedBuffers: 128 << 20, maxWAL: 1 << 30, checkpointSeconds: 300, walCompression: "off", maySplit: true, hot: 500 << 20, forced: 40, timed: 2}
	tuned := stock
	tuned.sharedBuffers, tuned.maxWAL = 6<<30, 16<<30
	for _, c := range []struct {
		server server
		events int64
		want   []string
	}{
		{stock, 1000, nil},
		{stock, 1_000_000, []string{"max_wal_size = '8GB'", "wal_compression = 'lz4'", "shared_buffers = '1GB'"}},
		{tuned, 1_000_000, nil},
	} {
		c.server.peakEvents = c.events
		if got := c.server.advice(); !slices.EqualFunc(got, c.want, func(a Advice, fix string) bool { return strings.Contains(a.Fix, fix) }) {
			t.Errorf("%+v gets %v, want %q", c.server, got, c.want)
		}
	}
}

func TestAPartitionThatCannotBeIndexedHoldsUpNoOther(t *testing.T) {
	f := newFixture(t, 3<<20)
	f.write(1, 1)
	f.write(32, 2)
	f.Exec(`INSERT INTO audit.partition_indexes VALUES ('by_month', 'btree (((1 / (date_part(''month''::text, (event_time AT TIME ZONE ''UTC''::text)) - 2))))')`)
	k := f.keeper()
	_, _ = k.Round(t.Context()) // the first round only notes the sizes
	if _, err := k.Round(t.Context()); err == nil || !strings.Contains(err.Error(), "events_2025_02") {
		t.Errorf("got %v, want February's failure", err)
	}
	f.Assert(`SELECT to_regclass('audit.events_2025_01_by_month') IS NOT NULL`)
}

func TestAPartitionThatCannotBeNarrowedStillTakesABacklog(t *testing.T) {
	f := newFixture(t, 3<<20)
	f.write(21, 1)
	f.Exec(`ALTER TABLE audit.events ADD PRIMARY KEY (event_time, event_id);
		CREATE TABLE public.notes AS SELECT event_time, event_id FROM audit.events;
		ALTER TABLE public.notes ADD FOREIGN KEY (event_time, event_id) REFERENCES audit.events`)
	f.write(3, 2000)
	f.wantPartitions("01/01-02/01")
}

func TestAMonthIsNotDroppedInPart(t *testing.T) {
	f := newFixture(t, 3<<20)
	f.Exec(`CREATE TABLE audit.owners PARTITION OF audit.events FOR VALUES FROM ('2025-01-20Z') TO ('2025-02-10Z'); ` + allowDrops)
	f.write(1, 1)
	f.write(25, 1)
	_, err := f.DB.Exec(t.Context(), `SELECT audit.drop_month($1, NULL)`, f.month)
	lifecycletest.WantError(t, err, "share a partition with another month")
}
