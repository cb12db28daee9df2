package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
)

// CatalogEntry is a row of one of the catalogue's lookup tables, each of which
// takes the fields that it has columns for.
type CatalogEntry struct {
	Name           string   `json:"name"`
	Description    string   `json:"description,omitempty"`
	Aliases        []string `json:"aliases"`
	NeedsID        bool     `json:"needs_id"`
	Category       string   `json:"category,omitempty"`
	Severity       string   `json:"severity,omitempty"`
	Sentence       string   `json:"sentence,omitempty"`
	Targets        []string `json:"targets"`
	RequiredDetail []string `json:"required_detail"`
}

// Catalog is the content of the lookup tables.
type Catalog struct {
	SourceTypes, TargetTypes, AttributeKeys, Actions []CatalogEntry

	Digest string
}

// SaveCatalog replaces the content of the lookup tables. The first instance to
// bring a digest other than the stored one records the change.
func (s *Store) SaveCatalog(ctx context.Context, c Catalog, by event.Actor) error {
	var batch pgx.Batch
	batch.Queue(`DELETE FROM audit.catalog_digest`)
	batch.Queue(`INSERT INTO audit.catalog_digest (digest) VALUES ($1)`, c.Digest)
	for table, entries := range map[string][]CatalogEntry{
		"audit.source_types": c.SourceTypes, "audit.target_types": c.TargetTypes,
		"audit.attribute_keys": c.AttributeKeys, "audit.actions": c.Actions,
	} {
		batch.Queue(`DELETE FROM ` + table)
		if len(entries) > 0 {
			batch.Queue(`INSERT INTO `+table+` SELECT * FROM jsonb_populate_recordset(NULL::`+table+`, $1)`, entries)
		}
	}
	return s.Update(ctx, "save the catalogue", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('audit.actions'))`); err != nil {
			return err
		}
		var before string
		if err := tx.QueryRow(ctx, `SELECT coalesce((SELECT digest FROM audit.catalog_digest), '')`).Scan(&before); err != nil {
			return err
		}
		if before != "" && before != c.Digest {
			changed := event.Own(by, "CATALOG_CHANGED", "CATALOG", "", map[string]string{"digest": c.Digest, "previousDigest": before})
			if err := s.QueueOwn(ctx, tx, changed); err != nil {
				return err
			}
		}
		return tx.SendBatch(ctx, &batch).Close()
	})
}
