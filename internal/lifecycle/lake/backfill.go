package lake

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"sync"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// readers is how many goroutines read and hash events, each on a connection of its own.
	readers = 3
	// pageEvents is about how many events one query reads, unless a single batch has more.
	pageEvents = 4000
	// Events are handed on in chunks, which end at either limit.
	chunkEvents, chunkBytes = 500, 1 << 20
)

// chunk is some rows on their way to a file.
type chunk struct {
	rows  []rows.Row
	bytes int
}

// add reports whether the chunk is full.
func (c *chunk) add(r rows.Row) (full bool) {
	c.rows = append(c.rows, r)
	for f := range r.Fields {
		c.bytes += len(f.Key) + len(f.Value)
	}
	return len(c.rows) >= chunkEvents || c.bytes >= chunkBytes
}

// dropped collects the events that Postgres no longer has.
type dropped struct {
	mu sync.Mutex
	// archived has, for the index of a batch, a bit for each of its entries that only the archive has.
	archived              map[int64]*big.Int
	inArchive, unarchived int64
}

// readEvents adds the events of the plan's batches to the sorter, each checked against its entry.
func (t *step) readEvents(ctx context.Context, sorter *rows.Sorter) error {
	gone := &dropped{archived: map[int64]*big.Int{}}
	t.show(fmt.Sprintf("Reading the events of statements %d to %d, of %d", t.at.Size, t.end.N, t.plan.checkpoint.Size), t.events)
	if err := gather(ctx, pagesOf(t.batches), func(ctx context.Context, page []sealedBatch, emit func(rows.Row)) error {
		return t.readPage(ctx, page, gone, emit)
	}, func(ctx context.Context, chunk []rows.Row) error {
		return t.sort(ctx, sorter, chunk, func(e *event.Event) bool { return isAmended(e) || t.amended[e.ID] })
	}); err != nil {
		return err
	}
	if t.next.Unarchived += gone.unarchived; gone.inArchive == 0 {
		return nil
	}
	return t.readArchive(ctx, sorter, gone)
}

func pagesOf(batches []sealedBatch) (pages [][]sealedBatch) {
	start, events := 0, int64(0)
	for i, b := range batches {
		if events += b.Events; events >= pageEvents || i == len(batches)-1 {
			pages, start, events = append(pages, batches[start:i+1]), i+1, 0
		}
	}
	return pages
}

// gather calls read for each source, several at a time, and take with the rows that they emit, one chunk at a time.
func gather[T any](ctx context.Context, sources []T, read func(context.Context, T, func(rows.Row)) error, take func(context.Context, []rows.Row) error) error {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(readers + 1)
	chunks := make(chan []rows.Row, 16)
	group.Go(func() error {
		for chunk := range chunks {
			if err := take(groupCtx, chunk); err != nil {
				return err
			}
		}
		return nil
	})
	var reading sync.WaitGroup
	for _, source := range sources {
		if groupCtx.Err() != nil {
			break
		}
		reading.Add(1)
		group.Go(func() error {
			defer reading.Done()
			var c chunk
			flush := func() {
				select {
				case chunks <- c.rows:
				case <-groupCtx.Done():
				}
				c = chunk{}
			}
			defer flush()
			return read(groupCtx, source, func(r rows.Row) {
				if c.add(r) {
					flush()
				}
			})
		})
	}
	reading.Wait()
	close(chunks)
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err() // after which chunks were left out
}

// sort adds rows to the sorter. Those that may have been amended are first held to their statements.
func (t *step) sort(ctx context.Context, sorter *rows.Sorter, chunk []rows.Row, mayBeAmended func(*event.Event) bool) error {
	if err := t.amendNew(ctx, selectRows(chunk, mayBeAmended)); err != nil {
		return err
	}
	for _, r := range chunk {
		if err := sorter.Add(r); err != nil {
			return err
		}
	}
	t.count(int64(len(chunk)))
	return nil
}

// readPage emits the events that Postgres has of some batches, and accounts for the others.
func (t *step) readPage(ctx context.Context, page []sealedBatch, gone *dropped, emit func(rows.Row)) error {
	ids := make([]int64, len(page))
	for i, b := range page {
		ids[i] = b.ID
	}
	entries, missing := make([]ledger.Entries, len(page)), map[uuid.UUID]entryPlace{}
	var stuck error
	refuse := func(b sealedBatch, format string, args ...any) error {
		stuck = &stuckError{b.index, fmt.Errorf(format+": run `auditsink verify`", args...)}
		return stuck
	}
	err := t.db.View(ctx, "read events for the lake", func(tx pgx.Tx) error {
		// A scan of a partition for each page would take the square of the time.
		if _, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off; SET LOCAL max_parallel_workers_per_gather = 0`); err != nil {
			return err
		}
		var stored [][]byte
		if err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT entries FROM unnest($1::bigint[]) WITH ORDINALITY wanted (batch_id, n)
			LEFT JOIN audit.batches USING (batch_id) ORDER BY n)`, ids).Scan(&stored); err != nil {
			return err
		}
		for i, b := range page {
			if i < len(stored) {
				entries[i], _ = ledger.ParseEntries(stored[i]) // then they do not hold
			}
			if !b.Holds(entries[i]) {
				return refuse(b, "the entries of batch %d are not those that were signed", b.ID)
			}
			for n := range entries[i] {
				if !t.expired(b, entries[i][n]) {
					missing[entries[i][n].EventID()] = entryPlace{i, n}
				}
			}
		}
		if len(missing) == 0 {
			return nil
		}
		found, _ := tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE batch_id = ANY ($1)`, ids)
		defer found.Close()
		for found.Next() {
			e, err := postgres.ScanEvent(found)
			at, wanted := missing[e.ID]
			if !wanted {
				continue // the ledger does not have this row, so neither will the lake
			}
			if err != nil || ledger.EntryOf(e) != entries[at.batch][at.entry] {
				return refuse(page[at.batch], "event %s is not as it was signed", e.ID)
			}
			delete(missing, e.ID)
			emit(rows.Row{Event: e, LedgerIndex: page[at.batch].index})
		}
		return found.Err()
	})
	if stuck != nil {
		return stuck
	} else if err != nil {
		return err
	}

	t.count(int64(len(missing)))
	gone.mu.Lock()
	defer gone.mu.Unlock()
	for i, b := range page {
		for n, entry := range entries[i] {
			if _, isMissing := missing[entry.EventID()]; !isMissing {
				continue
			}
			switch s := t.dropOf(b, entry); {
			case s == nil:
				return refuse(b, "event %s is gone, and no sealed drop statement accounts for it", entry.EventID())
			case b.index < s.Drop.Archived:
				gone.addArchived(b.index, n)
			case b.index < s.Drop.Lake && s.index > t.forgottenAt:
				return &stuckError{b.index, fmt.Errorf("retention left the only copy of event %s in a lake, and this one is older or another: "+
					"put that lake back, or give its events up with `auditsink lake forget`, which a running instance seals", entry.EventID())}
			default:
				gone.unarchived++
			}
		}
	}
	return nil
}

// entryPlace says which batch of a page has an event, and which of its entries.
type entryPlace struct{ batch, entry int }

// addArchived notes that only the archive has an entry of the batch at an index.
func (d *dropped) addArchived(index int64, entry int) {
	if d.inArchive++; d.archived[index] == nil {
		d.archived[index] = new(big.Int)
	}
	d.archived[index].SetBit(d.archived[index], entry, 1)
}

// readArchive adds the events that only the archive has.
func (t *step) readArchive(ctx context.Context, sorter *rows.Sorter, gone *dropped) error {
	indexes := slices.Sorted(maps.Keys(gone.archived))
	needsArchive := func(index int64, err error) error {
		return &stuckError{index, fmt.Errorf("retention has dropped events that only the archive has: %w", err)}
	}
	store, err := archive.Open(t.settings.Archive)
	if err != nil {
		return needsArchive(indexes[0], err)
	}
	files, err := archive.FilesOf(ctx, t.db, indexes)
	if err != nil {
		return err
	}
	t.show("Reading dropped events from the archive", gone.inArchive)
	want := sorter.Len() + gone.inArchive
	err = gather(ctx, files, func(ctx context.Context, f archive.File, emit func(rows.Row)) error {
		err := store.ReadSealed(ctx, t.db, f, t.plan.checkpoint, func(index, entry int64, e *event.Event) {
			if t.progressed(); gone.archived[index] != nil && gone.archived[index].Bit(int(entry)) == 1 {
				emit(rows.Row{Event: e, LedgerIndex: index})
			}
		})
		if err != nil && ctx.Err() == nil {
			first, _ := slices.BinarySearch(indexes, f.First)
			return needsArchive(indexes[first], err)
		}
		return err
	}, func(ctx context.Context, chunk []rows.Row) error {
		// A file may be from before a redaction, so the ledger is asked about every event.
		return t.sort(ctx, sorter, chunk, func(*event.Event) bool { return true })
	})
	if err == nil && sorter.Len() != want {
		return errors.New("the archive lacks events that it had when retention dropped them: run `auditsink verify --archive`")
	}
	return err
}
