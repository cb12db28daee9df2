package layout

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/counts"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

const (
	isOwner = `(SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'audit.events'::regclass)`
	// indexesAreTied is true until audit.release_indexes has taken its last step.
	indexesAreTied = `EXISTS (SELECT FROM audit.partition_indexes WHERE to_regclass(format('audit.%I', 'events_' || name)) IS NOT NULL)`
)

// index is a row of audit.missing_indexes.
type index struct{ Partition, Name, Definition string }

func missingIndexes(ctx context.Context, store *postgres.Store, partition string) (missing []index, err error) {
	err = store.View(ctx, "list the missing indexes", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, `SELECT relation::text, name, definition FROM audit.missing_indexes(to_regclass($1)) WHERE relation = to_regclass($1) ORDER BY name`, partition)
		missing, err = pgx.CollectRows(rows, pgx.RowToStructByPos[index])
		return err
	})
	return missing, err
}

// build builds each index in a transaction of its own, so that a late event waits for one at most.
func (k *Keeper) build(ctx context.Context, p partition) error {
	for {
		if built, err := call[bool](ctx, k.Store, `SELECT audit.build_index(to_regclass($1))`, p.Name); err != nil || !built {
			return err
		}
	}
}

// buildConcurrently keeps nobody waiting. It takes the owner's rights.
func (k *Keeper) buildConcurrently(ctx context.Context, i index) error {
	_, err := k.Store.Exclusive(ctx, "audit.missing_indexes", 48*time.Hour, func() error {
		// The server goes on with the build of a process that was killed.
		due, err := call[bool](ctx, k.Store, `SELECT EXISTS (SELECT FROM audit.missing_indexes(to_regclass($1)) WHERE name = $2)
			AND NOT EXISTS (SELECT FROM pg_stat_progress_create_index WHERE relid = to_regclass($1) AND datname = current_database())`, i.Partition, i.Name)
		if err != nil || !due {
			return err
		}
		k.Log.Info("building an index", "index", i.Name)
		name := pgx.Identifier{i.Name}.Sanitize()
		for _, statement := range []string{
			`DROP INDEX CONCURRENTLY IF EXISTS audit.` + name,
			`CREATE INDEX CONCURRENTLY ` + name + ` ON ` + i.Partition + ` USING ` + i.Definition,
		} {
			if err := k.Store.ExecAlone(ctx, "build an index", statement); err != nil {
				return err
			}
		}
		_, err = call[any](ctx, k.Store, `SELECT audit.limit_statistics(to_regclass($1))`, i.Partition)
		return err
	})
	return err
}

// Work is what is left to be done in the background. Searches are right meanwhile, and may be slow.
type Work struct {
	// Upgrading is set until the partitions of an earlier version own their indexes.
	Upgrading bool `json:"upgrading"`
	// Indexes are still to be built, and OwnersIndexes of them need the schema's owner.
	Indexes       int `json:"indexes"`
	OwnersIndexes int `json:"ownersIndexes"`
	// CountedPercent is how much of the log the counts cover.
	CountedPercent int `json:"countedPercent"`
	// WordsPercent is how much of it the word index covers.
	WordsPercent int `json:"wordsPercent"`
}

// Left returns the work that is left.
func Left(ctx context.Context, store *postgres.Store) (w Work, err error) {
	err = store.View(ctx, "look for background work", func(tx pgx.Tx) (err error) {
		if w.CountedPercent, err = counts.Progress(ctx, tx); err != nil {
			return err
		}
		if w.WordsPercent, err = wordindex.Progress(ctx, tx); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT `+indexesAreTied+`, count(*), count(*) FILTER (WHERE pg_relation_size(relation) > $1 * audit.partition_bytes())
			FROM audit.missing_indexes()`, largeSize).Scan(&w.Upgrading, &w.Indexes, &w.OwnersIndexes)
	})
	return w, err
}

// Done reports whether nothing is left.
func (w Work) Done() bool { return w == Work{CountedPercent: 100, WordsPercent: 100} }

func (w Work) String() string {
	if w.Done() {
		return "none"
	}
	text := fmt.Sprintf("%d indexes to build, %d%% of the log counted, and %d%% of it in the word index", w.Indexes, w.CountedPercent, w.WordsPercent)
	if w.Upgrading {
		text = "the partitions' upgrade, " + text
	}
	if w.OwnersIndexes > 0 {
		text += fmt.Sprintf("; %d of the indexes need an instance that runs as the schema's owner, or `auditsink migrate --indexes`", w.OwnersIndexes)
	}
	return text
}

// Finish builds every missing index, as the schema's owner. It calls report with how many are left.
func (k *Keeper) Finish(ctx context.Context, report func(left int)) error {
	for {
		work, err := Left(ctx, k.Store)
		if err != nil || !work.Upgrading && work.Indexes == 0 {
			return err
		}
		report(work.Indexes)
		if _, err := k.Round(ctx); err != nil {
			return err
		}
		select {
		case <-time.After(interval / 4):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
