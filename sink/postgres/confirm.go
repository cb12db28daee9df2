package postgres

import (
	"context"
	"errors"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Signs reports whether the store has a signing key.
func (s *Store) Signs() bool { return s.signer != nil }

// NotInLedger takes events that were read from Postgres, and returns those that no statement by one
// of the keys covers as they are. Whoever runs the database could edit a row, let auditsink act on
// it, and put it back before the next `verify`. A store with no signing key cannot tell, and
// returns none.
func (s *Store) NotInLedger(ctx context.Context, ledgerID uuid.UUID, keys ledger.Keys, events []*event.Event) (unknown []*event.Event, err error) {
	if !s.Signs() || len(events) == 0 {
		return nil, nil
	}
	err = s.View(ctx, "compare events with the ledger", func(tx pgx.Tx) error {
		unknown, err = signedLedger{tx, ledgerID, keys}.lacks(ctx, events)
		return err
	})
	return unknown, err
}

// signedLedger reads the statements, sealed or queued, that the keys stand for.
type signedLedger struct {
	tx   pgx.Tx
	id   uuid.UUID
	keys ledger.Keys
}

// lacks is NotInLedger within a transaction.
func (l signedLedger) lacks(ctx context.Context, events []*event.Event) (unknown []*event.Event, err error) {
	byBatch := map[int64][]*event.Event{}
	for _, e := range events {
		byBatch[e.BatchID] = append(byBatch[e.BatchID], e)
	}
	for batchID, events := range byBatch {
		entries, err := l.entries(ctx, batchID)
		if err != nil {
			return nil, err
		}
		for _, e := range events {
			amendments, err := l.amendments(ctx, e)
			if err != nil {
				return nil, err
			}
			if !ledger.HasValidSalts(e) || !entries[ledger.EntryOf(e)] || !amendments.Authorise(e) {
				unknown = append(unknown, e)
			}
		}
	}
	return unknown, nil
}

// entries returns a batch's entries, or none unless they have a signed root.
func (l signedLedger) entries(ctx context.Context, batchID int64) (map[ledger.Entry]bool, error) {
	statements, err := l.statements(ctx, `batch_id = $1`, batchID)
	if err != nil {
		return nil, err
	}
	var stored []byte
	if err := l.tx.QueryRow(ctx, `SELECT (SELECT entries FROM audit.batches WHERE batch_id = $1)`, batchID).Scan(&stored); err != nil {
		return nil, err
	}
	entries, _ := ledger.ParseEntries(stored) // entries that are cut short have no signed root
	set := make(map[ledger.Entry]bool, len(entries))
	for _, s := range statements {
		if s.Batch != nil && s.Batch.ID == batchID && s.Batch.Holds(entries) {
			for _, entry := range entries {
				set[entry] = true
			}
		}
	}
	return set, nil
}

// amendments returns the statements that an event's marks call for.
func (l signedLedger) amendments(ctx context.Context, e *event.Event) (all ledger.Amendments, err error) {
	if !e.Voided && e.Erasures == nil {
		return nil, nil
	}
	statements, err := l.statements(ctx, Amends+` = $1`, e.EventID)
	for _, s := range statements {
		if s.Amend != nil && s.Amend.Event == e.ID {
			all = all.With(s.Amend)
		}
	}
	return all, err
}

// statements returns those that meet a condition, in the ledger's order.
func (l signedLedger) statements(ctx context.Context, where string, arg any) (signed []ledger.Statement, err error) {
	type row struct {
		Seq       *int64
		Text      string
		Signature []byte
	}
	rows, _ := l.tx.Query(ctx, `SELECT seq, statement, signature FROM (SELECT seq, NULL::bigint AS id, statement, signature FROM audit.ledger WHERE `+where+`
		UNION ALL SELECT NULL, id, statement, signature FROM audit.ledger_queue WHERE `+where+`) found ORDER BY seq NULLS LAST, id`, arg)
	found, err := pgx.CollectRows(rows, pgx.RowToStructByPos[row])
	if err != nil {
		return nil, err
	}
	for _, r := range found {
		trusted := l.keys.SignedStatement(r.Text, r.Signature)
		if !trusted && r.Seq != nil {
			if trusted, err = l.sealed(ctx, *r.Seq, r.Text); err != nil {
				return nil, err
			}
		}
		if s, err := ledger.ParseStatement(r.Text); trusted && err == nil && s.Ledger == l.id {
			signed = append(signed, s)
		}
	}
	return signed, nil
}

// sealed reports whether the newest checkpoint includes a statement. That is how a statement
// counts whose own key has been rotated out.
func (l signedLedger) sealed(ctx context.Context, index int64, text string) (bool, error) {
	note, err := LastCheckpoint(ctx, l.tx)
	checkpoint, untrusted := l.keys.OpenCheckpoint(note)
	if err != nil || untrusted != nil || index < 0 || index >= checkpoint.Size {
		return false, err
	}
	proven, err := ProveStatement(ctx, l.tx, index, checkpoint)
	if errors.Is(err, ErrLedgerDamaged) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	proven.Text = text
	_, excluded := checkpoint.Includes(proven)
	return excluded == nil, nil
}
