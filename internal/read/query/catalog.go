package query

import (
	"context"
	"encoding/json"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/ocsftype"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Entry is one entry of the catalogue: a source or target type, an attribute key or an
// action.
type Entry struct {
	Name           string   `json:"name"`
	Description    *string  `json:"description,omitempty"`
	Aliases        []string `json:"aliases,omitempty"`
	NeedsID        *bool    `json:"needsId,omitempty"`
	Category       *string  `json:"category,omitempty"`
	Severity       *string  `json:"severity,omitempty"`
	Sentence       *string  `json:"sentence,omitempty"`
	Targets        []string `json:"targets,omitempty"`
	RequiredDetail []string `json:"requiredDetail,omitempty"`
	ByTarget       byTarget `json:"byTarget,omitempty"`
	OCSFTypeUID    *int     `json:"ocsfTypeUid,omitempty"`
}

// byTarget has an action's rules for each target type.
type byTarget map[string]postgres.TargetRule

// UnmarshalJSON takes what no instance could have written for no rules. Otherwise one edited row
// would make every search fail. `verify` reports the edit.
func (b *byTarget) UnmarshalJSON(text []byte) error {
	if json.Unmarshal(text, (*map[string]postgres.TargetRule)(b)) != nil {
		*b = nil
	}
	return nil
}

// Catalog is the catalogue that an instance loaded last.
type Catalog struct {
	Digest        string  `json:"digest,omitempty"`
	SourceTypes   []Entry `json:"sourceTypes"`
	TargetTypes   []Entry `json:"targetTypes"`
	AttributeKeys []Entry `json:"attributeKeys"`
	Actions       []Entry `json:"actions"`
}

// Catalog reads the lookup tables.
func (r Reader) Catalog(ctx context.Context) (*Catalog, error) {
	c := new(Catalog)
	return c, r.view(ctx, "read the catalogue", func(tx pgx.Tx) (err error) {
		for rest, into := range map[string]*[]Entry{
			`, needs_id FROM audit.source_types`: &c.SourceTypes,
			`, needs_id FROM audit.target_types`: &c.TargetTypes,
			` FROM audit.attribute_keys`:         &c.AttributeKeys,
			`, category, severity, sentence, targets, required_detail, by_target, ocsf_type_uid FROM audit.actions`: &c.Actions,
		} {
			rows, _ := tx.Query(ctx, `SELECT name, description, aliases`+rest+` ORDER BY name`)
			if *into, err = pgx.CollectRows(rows, pgx.RowToStructByNameLax[Entry]); err != nil {
				return err
			}
		}
		return tx.QueryRow(ctx, `SELECT coalesce((SELECT digest FROM audit.catalog_digest), '')`).Scan(&c.Digest)
	})
}

// OCSFTypes reads the OCSF type of each action of the stored catalogue that has one.
func (r Reader) OCSFTypes(ctx context.Context) (types map[string]ocsftype.Type, err error) {
	err = r.view(ctx, "read the catalogue", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT jsonb_object_agg(name, ocsf_type_uid) FROM audit.actions WHERE ocsf_type_uid IS NOT NULL`).Scan(&types)
	})
	return types, err
}
