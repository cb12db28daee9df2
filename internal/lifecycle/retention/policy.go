package retention

import (
	"context"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

func formatInt(n int64) string { return strconv.FormatInt(n, 10) }

// SetPolicy stores the settings in audit.retention_policy, which limits what any role can
// remove. Only the schema's owner may call it.
func SetPolicy(ctx context.Context, db *postgres.Store, s config.Retention, by event.Actor) error {
	if s.Keep.Duration == 0 {
		return errOff
	}
	return asOwner(ctx, db, "set the retention policy", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `INSERT INTO audit.retention_policy AS old (keep, unarchived) VALUES ($1, $2)
			ON CONFLICT (only_row) DO UPDATE SET keep = $1, unarchived = $2 WHERE (old.keep, old.unarchived) <> ($1, $2)`, s.Keep.Duration, s.Unarchived)
		if err != nil || tag.RowsAffected() == 0 {
			return err
		}
		return db.QueueOwn(ctx, tx, event.Own(by, "RETENTION_SET", "RETENTION", "policy", map[string]string{"keep": s.Keep.String(), "unarchived": strconv.FormatBool(s.Unarchived)}))
	})
}

const isOwner = `has_table_privilege('audit.retention_policy', 'UPDATE')`

func asOwner(ctx context.Context, db *postgres.Store, operation string, fn func(pgx.Tx) error) error {
	return db.Update(ctx, operation, func(tx pgx.Tx) error {
		// Waiting out a drop in progress is better than failing to place a hold.
		if _, err := tx.Exec(ctx, `SET LOCAL lock_timeout = 0`); err != nil {
			return err
		}
		var owner bool
		var user string
		if err := tx.QueryRow(ctx, `SELECT `+isOwner+`, current_user`).Scan(&owner, &user); err != nil {
			return err
		}
		if !owner {
			return fmt.Errorf("only the owner of the schema can, and this is role %q", user)
		}
		return fn(tx)
	})
}

// checkPolicy checks that audit.retention_policy allows the settings. If this process is the
// schema's owner, it sets the policy from the settings instead.
func (r *Runner) checkPolicy(ctx context.Context) error {
	s := r.settings.Retention
	var owner, allowed bool
	err := r.db.View(ctx, "read the retention policy", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT `+isOwner+`, EXISTS (SELECT FROM audit.retention_policy WHERE keep <= $1 AND (unarchived OR NOT $2))`,
			s.Keep.Duration, s.Unarchived).Scan(&owner, &allowed)
	})
	switch {
	case err != nil:
		return err
	case owner:
		return SetPolicy(ctx, r.db, s, r.by)
	case !allowed:
		return fmt.Errorf("the owner of the schema has not allowed this much: have them run `auditsink retention allow --retention=%s --retention-unarchived=%t`", s.Keep, s.Unarchived)
	}
	return nil
}
