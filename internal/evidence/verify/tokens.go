package verify

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// revocationGrace allows for a request that was under way when its token was revoked, and for
// the difference between the operator's clock and the server's.
const revocationGrace = 10 * time.Minute

// tokenUses finds the tokens that worked although the log does not allow it. Only what an
// instance signed counts as a use, since any other record may be forged.
const tokenUses = `
	WITH uses AS (
		SELECT source_id AS name, source_meta ->> 'SUBJECT' AS id, source_meta ->> 'ROLE' AS role, detail ->> 'scope' AS scope, max(event_time) AS last
		FROM audit.events WHERE ` + timeInRange + ` AND source_type = 'API_TOKEN' AND origin = 'auditsink' AND outcome = 'SUCCESS'
			AND starts_with(source_meta ->> 'VERIFICATION', 'signed by ')
			AND source_meta ->> 'SUBJECT' IS NOT NULL AND source_meta ->> 'ROLE' IS NOT NULL
		GROUP BY 1, 2, 3, 4
	)
	SELECT name, id, role, last, as_created, revoked FROM uses, LATERAL (
		SELECT bool_and(detail ->> 'role' = role AND detail ->> 'scope' IS NOT DISTINCT FROM scope)
				FILTER (WHERE action = 'AUDITSINK_TOKEN_CREATED') AS as_created,
			min(event_time) FILTER (WHERE action = 'AUDITSINK_TOKEN_REVOKED') + $3 < last AS revoked
		FROM audit.events WHERE target_type = 'API_TOKEN' AND target_id = name AND origin = 'auditsink' AND detail ->> 'tokenId' = id
	) changes
	WHERE as_created IS NOT TRUE OR revoked ORDER BY name, id, role`

// checkTokens reports the tokens that were planted in audit.tokens, changed there, or revived.
// It goes by the records of their use, so putting the table back hides nothing.
func (r *verification) checkTokens(ctx context.Context, tx pgx.Tx) error {
	type use struct {
		Name, ID, Role     string
		Last               time.Time
		AsCreated, Revoked *bool
	}
	from, to := r.bounds()
	rows, _ := tx.Query(ctx, tokenUses, from, to, revocationGrace)
	uses, err := pgx.CollectRows(rows, pgx.RowToStructByPos[use])
	if err != nil {
		return err
	}
	for _, u := range uses {
		const token = "the token %q (%s) was used with the role %s, last on %s, "
		args := []any{u.Name, u.ID, u.Role, u.Last.UTC().Format(time.RFC3339)}
		switch {
		case u.Revoked != nil && *u.Revoked:
			r.report.Find(nil, token+"after it was revoked", args...)
		case u.AsCreated != nil:
			r.report.Find(nil, token+"but it was created with another role or scope", args...)
		case len(r.changes.drops)+len(r.changes.resumes) > 0:
			r.report.Notice(token+"and no event created it: that event has expired or was lost, or the token was planted", args...)
		default:
			r.report.Find(nil, token+"but no event created it: it was planted in audit.tokens", args...)
		}
	}
	return nil
}
