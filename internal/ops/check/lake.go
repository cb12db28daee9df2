package check

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
	"github.com/auditsink/auditsink/sink/postgres"
)

const lakeSubject = "lake"

// checkLake reads the lake's metadata, and writes nothing.
func checkLake(ctx context.Context, s *config.Settings, r *Report) {
	store, err := postgres.Open(ctx, s)
	var ledgerID uuid.UUID
	var known string
	if err == nil {
		defer store.Close()
		err = store.View(ctx, "read the lake's catalogue", func(tx pgx.Tx) (err error) {
			if known, err = iceberg.Where(ctx, tx); err == nil {
				ledgerID, err = postgres.LedgerID(ctx, tx)
			}
			return err
		})
	}
	if err != nil {
		store = nil // checkPostgres says why, and a lake can be read without it
	}
	switch {
	case s.Lake.URL != "":
		checkLakeStore(ctx, s, store, ledgerID, r)
	case known != "":
		r.add(Warning, lakeSubject, fmt.Sprintf("there is one at %q, which these settings neither keep current nor erase from", known),
			"set --lake-url, or give the lake up with `auditsink lake forget`")
	case s.Lake.Retention.Duration > 0:
		r.add(Warning, lakeSubject, "--lake-retention has no effect, as there is no lake", "set --lake-url")
	}
}

func checkLakeStore(ctx context.Context, s *config.Settings, store *postgres.Store, ledgerID uuid.UUID, r *Report) {
	lake, err := iceberg.Open(s, store)
	if err == nil && s.Ledger.SigningKeyFile == "" {
		err = fmt.Errorf("only sealed events go into the lake, and %w", config.Missing("signing-key-file"))
	}
	if err != nil {
		r.add(Failed, lakeSubject, err.Error(), "correct the settings, as docs/lake.md describes them")
		return
	}
	switch table, err := lake.Check(ctx, ledgerID); {
	case errors.Is(err, iceberg.ErrNoTable):
		r.add(OK, lakeSubject, lake.Files.URL()+" is empty, and the first sync will fill it; the right to write was not tried", "")
	case err != nil:
		r.add(Failed, lakeSubject, err.Error(), "see that --lake-url is right and its store is up; until then retention and erasures wait")
		return
	default:
		r.add(OK, lakeSubject, fmt.Sprintf("%s is at version %d, data files: %d; the right to write was not tried", lake.Files.URL(), table.Version, len(table.Files)), "")
		if err := lake.CheckPointers(ctx); err != nil {
			r.add(Warning, lakeSubject, err.Error(), "check again after a sync")
		}
	}
	// The prefix is one that no file has, since only the rights matter.
	_, versions := lake.Files.OlderVersions(ctx, "check/")
	_, uploads := lake.Files.Uploads(ctx)
	if errors.Is(versions, objects.ErrVersionsHidden) || errors.Is(uploads, objects.ErrUploadsHidden) {
		r.add(Warning, lakeSubject, errors.Join(versions, uploads).Error(), "give it these rights, without which no erasure can finish")
	}
}
