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

// lakeKeepTerm is where that order has --lake-retention.
const lakeKeepTerm = "lakeKeep"

// SetPolicy stores the settings in audit.retention_policy, which limits what any role can remove.
// Only the schema's owner may call it. It returns the id of the own event that records it. There is
// none if nothing changes, unless signed is set: the table does not tell what operators have signed.
// Postgres cannot guard the lake's files, so --lake-retention is only in the own event.
func SetPolicy(ctx context.Context, db *postgres.Store, settings *config.Settings, signed bool, by event.Actor) (eventID string, err error) {
	s, lakeKeep := settings.Retention, settings.Lake.Retention
	if s.Keep.Duration == 0 && lakeKeep.Duration == 0 {
		return "", errOff
	}
	terms := map[string]string{"keep": "ever", "unarchived": strconv.FormatBool(s.Unarchived)}
	if lakeKeep.Duration > 0 {
		terms[lakeKeepTerm] = lakeKeep.String()
	}
	err = asOwner(ctx, db, "set the retention policy", func(tx pgx.Tx) error {
		if s.Keep.Duration > 0 {
			terms["keep"] = s.Keep.String()
			tag, err := tx.Exec(ctx, `INSERT INTO audit.retention_policy AS old (keep, unarchived) VALUES ($1, $2)
				ON CONFLICT (only_row) DO UPDATE SET keep = $1, unarchived = $2 WHERE (old.keep, old.unarchived) <> ($1, $2)`, s.Keep.Duration, s.Unarchived)
			if err != nil || tag.RowsAffected() == 0 && !signed {
				return err
			}
		}
		own := event.Own(by, policySet, "RETENTION", "policy", terms)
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
		_, err := SetPolicy(ctx, r.db, r.settings, false, r.by)
		return err
	case !allowed:
		return errors.New("the owner of the schema has not allowed this much: have them run " + r.allowCommand())
	}
	return nil
}

// allowCommand names both retentions, since a policy replaces the whole of the one before.
func (r *Runner) allowCommand() string {
	command := "`auditsink retention allow"
	if s := r.settings.Retention; s.Keep.Duration > 0 {
		command += fmt.Sprintf(" --retention=%s --retention-unarchived=%t", s.Keep, s.Unarchived)
	}
	if keep := r.settings.Lake.Retention; keep.Duration > 0 {
		command += fmt.Sprintf(" --lake-retention=%s", keep)
	}
	return command + "`"
}

// newestSigned returns the newest order of an action that enough operators have signed, or an empty
// one. The signed time says which that is, since an older order can be sealed again.
func (r *Runner) newestSigned(action string) *ledger.Summary {
	newest := new(ledger.Summary)
	for _, s := range r.ledger.statements {
		if s.Order == nil {
			continue
		}
		summary, err := s.Order.Open()
		if err != nil || summary.Action != action || summary.Ledger != s.Ledger || !summary.Time.After(newest.Time) {
			continue
		}
		if _, err := r.operators.Check(summary, s.Order.Summary, s.Order.Signatures); err == nil {
			newest = summary
		}
	}
	return newest
}

// checkSignedPolicy checks that the newest policy which enough operators have signed allows the
// settings for Postgres, and checkSignedLakePolicy that it allows those for the lake.
func (r *Runner) checkSignedPolicy() error {
	return r.checkSigned("keep", r.settings.Retention.Keep, r.settings.Retention.Unarchived)
}

func (r *Runner) checkSignedLakePolicy() error {
	return r.checkSigned(lakeKeepTerm, r.settings.Lake.Retention, false)
}

func (r *Runner) checkSigned(term string, wanted config.Period, unarchived bool) error {
	if r.operators.Quorum == 0 {
		return nil
	}
	terms := r.newestSigned(event.OwnPrefix + policySet).Terms
	var keep config.Period
	if err := keep.UnmarshalText([]byte(terms[term])); err != nil || keep.Duration == 0 || keep.Duration > wanted.Duration ||
		unarchived && terms["unarchived"] != "true" {
		return errors.New("no operator has signed for removing this much: have the owner of the schema run " + r.allowCommand() + " with --operator-key-file")
	}
	return nil
}
