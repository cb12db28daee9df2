package verify

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkCatalog compares the catalogue's tables with the newest statement on them, and notes each
// time that an instance found them edited.
func (r *verification) checkCatalog(ctx context.Context, tx pgx.Tx) error {
	var newest *ledger.Catalog
	seen := map[ledger.Catalog]bool{}
	for _, c := range r.changes.catalogs {
		if seen[*c] {
			r.report.Find(nil, "the catalogue's statement of %s is in the ledger twice: it was copied", c.Time.Format(time.RFC3339))
			continue
		}
		if newest != nil && c.Found != newest.Tables && c.Found != c.Tables {
			r.report.Notice("on %s an instance found that the catalogue's tables had been changed since %s, and rewrote them: "+
				"in between, sentences and aliases may have been wrong", c.Time.Format(time.RFC3339), newest.Time.Format(time.RFC3339))
		}
		seen[*c], newest = true, c
	}
	stored, err := postgres.ReadCatalog(ctx, tx)
	switch {
	case err != nil:
		return err
	case newest == nil && stored.Digest != "":
		r.report.Notice("the ledger has no statement on the catalogue's tables, so the stored sentences and aliases were not checked: " +
			"an instance with the signing key makes one when it starts")
	case newest != nil && stored.Hash() != newest.Tables:
		r.report.Find(nil, "the catalogue's tables, such as audit.actions, are not as an instance saved them on %s: a sentence, an alias or another entry was changed. "+
			"An instance rewrites them, and records that, when it starts or gets SIGHUP", newest.Time.Format(time.RFC3339))
	}
	return nil
}
