package retention

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

func formatInt(n int64) string { return strconv.FormatInt(n, 10) }

// policySet is the action of the order that says how much retention may remove.
const policySet = "RETENTION_SET"

// SetPolicy stores the settings in audit.retention_policy, which limits what any role can remove.
// Only the schema's owner may call it. It returns the id of the own event that records it. There is
// none if nothing changes, unless signed is set: the table does not tell what operators have signed.
func SetPolicy(ctx context.Context, db *postgres.Store, s config.Retention, signed bool, by event.Actor) (eventID string, err error) {
	if s.Keep.Duration == 0 {
		return "", errOff
	}
	err = asOwner(ctx, db, "set the retention policy", func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `INSERT INTO audit.retention_policy AS old (keep, unarchived) VALUES ($1, $2)
			ON CONFLICT (only_row) DO UPDATE SET keep = $1, unarchived = $2 WHERE (old.keep, old.unarchived) <> ($1, $2)`, s.Keep.Duration, s.Unarchived)
		if err != nil || tag.RowsAffected() == 0 && !signed {
			return err
		}
		own := event.Own(by, policySet, "RETENTION", "policy", map[string]string{"keep": s.Keep.String(), "unarchived": strconv.FormatBool(s.Unarchived)})
		eventID = own.EventID
		return db.QueueOwn(ctx, tx, own)
	})
	return eventID, err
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
// schema's owner, and no operator has to sign, it sets the policy from the settings instead.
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
	case owner && r.operators.Quorum == 0:
		_, err := SetPolicy(ctx, r.db, s, false, r.by)
		return err
	case !allowed:
		return errors.New("the owner of the schema has not allowed this much: have them run " + allowCommand(s))
	}
	return nil
}

func allowCommand(s config.Retention) string {
	return fmt.Sprintf("`auditsink retention allow --retention=%s --retention-unarchived=%t`", s.Keep, s.Unarchived)
}

// checkSignedPolicy checks that the newest policy which enough operators have signed allows the
// settings. The signed time says which that is, since an older order can be sealed again.
func (r *Runner) checkSignedPolicy() error {
	if r.operators.Quorum == 0 {
		return nil
	}
	newest := new(ledger.Summary)
	for _, s := range r.ledger.statements {
		if s.Order == nil {
			continue
		}
		summary, err := s.Order.Open()
		if err != nil || summary.Action != event.OwnPrefix+policySet || summary.Ledger != s.Ledger || !summary.Time.After(newest.Time) {
			continue
		}
		if _, err := r.operators.Check(summary, s.Order.Summary, s.Order.Signatures); err == nil {
			newest = summary
		}
	}
	s := r.settings.Retention
	var keep config.Period
	if err := keep.UnmarshalText([]byte(newest.Terms["keep"])); err != nil || keep.Duration == 0 || keep.Duration > s.Keep.Duration ||
		s.Unarchived && newest.Terms["unarchived"] != "true" {
		return errors.New("no operator has signed for removing this much: have the owner of the schema run " + allowCommand(s) + " with --operator-key-file")
	}
	return nil
}
