package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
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
}

// SaveCatalog replaces the content of the lookup tables.
func (s *Store) SaveCatalog(ctx context.Context, c Catalog) error {
	var batch pgx.Batch
	batch.Queue(`SELECT pg_advisory_xact_lock(hashtext('audit.actions'))`)
	for table, entries := range map[string][]CatalogEntry{
		"audit.source_types": c.SourceTypes, "audit.target_types": c.TargetTypes,
		"audit.attribute_keys": c.AttributeKeys, "audit.actions": c.Actions,
	} {
		batch.Queue(`DELETE FROM ` + table)
		if len(entries) > 0 {
			batch.Queue(`INSERT INTO `+table+` SELECT * FROM jsonb_populate_recordset(NULL::`+table+`, $1)`, entries)
		}
	}
	return s.fail("save the catalogue", s.send(ctx, &batch))
}
