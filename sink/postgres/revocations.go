package postgres

import (
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// queueRevocations revokes the tokens that the events say were revoked. As a
// rule they are revoked already. It matters in a refill, after a restore from a
// backup in which the token was still valid.
func queueRevocations(batch *pgx.Batch, events []*event.Event) {
	for _, e := range events {
		if e.Origin != schemas.OriginAuditsink || e.Action != "AUDITSINK_TOKEN_REVOKED" {
			continue
		}
		text, _ := e.Detail.Get("tokenId")
		if id, err := uuid.Parse(text); err == nil {
			batch.Queue(`SELECT audit.repeat_revocation($1, $2)`, id, e.EventTime)
		}
	}
}
