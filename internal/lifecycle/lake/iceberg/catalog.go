package iceberg

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

const (
	ourTable = ` catalog_name = 'auditsink' AND table_namespace = 'audit' AND table_name = 'events'`
	ourURL   = ` catalog_name = 'auditsink' AND namespace = 'audit' AND property_key = 'auditsink.lake-url'`

	selectRow = `SELECT coalesce((SELECT metadata_location FROM audit.iceberg_tables WHERE` + ourTable + `), '')`
	selectURL = `SELECT coalesce((SELECT property_value FROM audit.iceberg_namespace_properties WHERE` + ourURL + `), '')`
)

var errNoDatabase = errors.New("writing to the lake takes Postgres, which holds its catalogue")

// Where returns the URL of the installation's lake, or "" if it has none. This is the database's
// word, and serves only for messages and for holding back: never open it.
func Where(ctx context.Context, tx pgx.Tx) (url string, err error) {
	var row string
	err = tx.QueryRow(ctx, `SELECT (`+selectRow+`), (`+selectURL+`)`).Scan(&row, &url)
	if row != "" {
		url = locationInRow(row)
	}
	return url, err
}

// Forget takes the lake out of the catalogue, and touches no file. It takes the owner's rights.
func Forget(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, `DELETE FROM audit.iceberg_tables WHERE`+ourTable); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `DELETE FROM audit.iceberg_namespace_properties WHERE`+ourURL)
	return err
}

// readRow returns the URL of the catalogue's metadata file, or "" if it has none.
func (l *Lake) readRow(ctx context.Context) (row string, err error) {
	if l.db == nil {
		return "", nil
	}
	err = l.db.View(ctx, "read the lake's catalogue", func(tx pgx.Tx) error { return tx.QueryRow(ctx, selectRow).Scan(&row) })
	return row, err
}

const saveURL = `INSERT INTO audit.iceberg_namespace_properties AS old VALUES ('auditsink', 'audit', 'auditsink.lake-url', $1)
	ON CONFLICT (catalog_name, namespace, property_key) DO UPDATE SET property_value = $1 WHERE old.property_value IS DISTINCT FROM $1`

// announce records that there is a lake before its store is first asked, so that one which is down
// from its first day is known too.
func (l *Lake) announce(ctx context.Context) error {
	return l.db.Update(ctx, "record the lake's URL", func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, saveURL, l.Files.URL())
		return err
	})
}

// swap makes t current if the row is still old. After any error but ErrConflict it may or may not
// have done so.
func (l *Lake) swap(ctx context.Context, old string, t *Table) error {
	t.row = l.Files.URL() + "/" + t.name
	var swapped bool
	err := l.db.Update(ctx, "commit to the lake's catalogue", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `UPDATE audit.iceberg_tables SET metadata_location = $2, previous_metadata_location = metadata_location, iceberg_type = 'TABLE'
			WHERE coalesce(metadata_location, '') = $1 AND`+ourTable, old, t.row)
		if err == nil && tag.RowsAffected() == 0 && old == "" {
			tag, err = tx.Exec(ctx, `INSERT INTO audit.iceberg_tables VALUES ('auditsink', 'audit', 'events', $1, NULL, 'TABLE') ON CONFLICT DO NOTHING`, t.row)
		}
		if swapped = tag.RowsAffected() > 0; swapped && locationInRow(old) != l.Files.URL() {
			_, err = tx.Exec(ctx, saveURL, l.Files.URL())
		}
		return err
	})
	if err == nil && !swapped {
		return ErrConflict
	}
	return err
}

// mayAloneHaveEvents reports whether retention has dropped events that no archive can give back.
func (l *Lake) mayAloneHaveEvents(ctx context.Context) (alone bool, err error) {
	err = l.db.View(ctx, "look for dropped months", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.drops) AND (NOT $1 OR EXISTS (
			SELECT FROM (SELECT statement FROM audit.ledger WHERE batch_id IS NULL UNION ALL SELECT statement FROM audit.ledger_queue) s
			WHERE statement LIKE '%"unarchived":true%'))`, l.hasArchive).Scan(&alone)
	})
	return alone, err
}
