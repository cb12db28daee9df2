package redact

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// selectAmendments lists what the ledger, its queue or audit.amendments has, in the order in which it
// was applied, so that a row deleted from one of them hides no request.
var selectAmendments = `WITH statements AS (
		SELECT DISTINCT ON (by) statement, by, rank FROM (
			SELECT statement, ARRAY[0, seq] AS rank FROM audit.ledger WHERE ` + postgres.Amends + ` IS NOT NULL
			UNION ALL SELECT statement, ARRAY[1, id] FROM audit.ledger_queue WHERE ` + postgres.Amends + ` IS NOT NULL
		) all_of, LATERAL (SELECT (statement::jsonb #>> '{amend,by}')::uuid AS by) amend ORDER BY by, rank
	)
	SELECT coalesce(m.amended_by, s.by), s.statement, m.event_id, coalesce(m.fields, '{}'), m.record_id,
		coalesce(m.applied_at, own.ingested_at, now()), coalesce(own.event_time, m.applied_at, now()),
		coalesce(own.source_id, ''), coalesce(own.source_meta, '{}'), coalesce(own.detail, '{}')
	FROM statements s FULL JOIN audit.amendments m ON m.amended_by = s.by
	LEFT JOIN audit.event_ids i ON i.event_id = coalesce(m.amended_by, s.by)
	LEFT JOIN LATERAL (SELECT * FROM audit.events WHERE event_time = i.event_time AND event_id = i.event_id OFFSET 0) own ON true
	ORDER BY s.rank, m.applied_at`

type amendmentRow struct {
	By                   uuid.UUID
	Statement            *string
	Event                *uuid.UUID
	Fields               []string
	Letter               *uuid.UUID
	AppliedAt, OrderedAt time.Time
	Operator             string
	Source, Detail       map[string]string

	amend *ledger.Amend
}

// readRequests groups the erasures into requests, and returns each event's amendments too.
func readRequests(ctx context.Context, tx pgx.Tx) (requests []*RequestStatus, histories map[uuid.UUID]ledger.Amendments, err error) {
	rows, _ := tx.Query(ctx, selectAmendments)
	all, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[amendmentRow])
	if err != nil {
		return nil, nil, err
	}
	histories = map[uuid.UUID]ledger.Amendments{}
	for _, row := range all {
		if row.amend, err = row.statement(); err != nil {
			return nil, nil, err
		} else if row.amend != nil {
			histories[row.amend.Event] = append(histories[row.amend.Event], row.amend)
		}
	}
	// A voiding is no request of ours, but it stays in the history, as it writes the event's key again too.
	all = slices.DeleteFunc(all, func(row *amendmentRow) bool {
		return row.Letter == nil && (row.amend == nil || len(row.amend.Fields) == 0)
	})
	idle, err := readIdleRequests(ctx, tx)
	if err != nil {
		return nil, nil, err
	}
	all = append(all, idle...)
	slices.SortStableFunc(all, func(a, b *amendmentRow) int { return a.OrderedAt.Compare(b.OrderedAt) })

	byID := map[string]*RequestStatus{}
	var previous *amendmentRow
	var r *RequestStatus
	for _, row := range all {
		id := row.Detail[RequestKey]
		if id == "" {
			if id = row.By.String(); row.continues(previous) {
				id = r.ID
			}
		}
		if r, previous = byID[id], row; r == nil {
			r = row.newRequest(id)
			byID[id], requests = r, append(requests, r)
		}
		r.add(row)
	}
	return requests, histories, nil
}

// statement returns the row's statement, or nil if it amended no event.
func (row *amendmentRow) statement() (*ledger.Amend, error) {
	var a *ledger.Amend
	if row.Statement != nil {
		s, err := ledger.ParseStatement(*row.Statement)
		if err != nil || s.Amend == nil {
			return nil, fmt.Errorf("the amend statement of %s is malformed: run `auditsink verify`", row.By)
		}
		a = s.Amend
	} else if row.Event != nil {
		a = ledger.AmendOf(&event.Order{Event: *row.Event, By: row.By})
		for _, path := range row.Fields {
			a.Fields[path] = nil
		}
	}
	return a, nil
}

// continues reports whether two orders with no request id seem to be of one request. Those were
// given by an older release, or retention has dropped their own events.
func (row *amendmentRow) continues(previous *amendmentRow) bool {
	return previous != nil && previous.Detail[RequestKey] == "" && previous.Operator == row.Operator &&
		previous.Detail["reason"] == row.Detail["reason"] && row.OrderedAt.Sub(previous.OrderedAt) < time.Minute &&
		(row.Operator == "" || !previous.AppliedAt.Before(row.OrderedAt)) // a request is planned in full before any of it is applied
}

func (row *amendmentRow) newRequest(id string) *RequestStatus {
	r := &RequestStatus{ID: id, At: row.OrderedAt.UTC(), Operator: row.Operator, Reason: row.Detail["reason"], omitted: map[string]string{}}
	if r.Operator != "" {
		r.Verification = cmp.Or(row.Source[event.VerificationKey], event.NotVerified)
	}
	return r
}

func (r *RequestStatus) add(row *amendmentRow) {
	if row.amend != nil {
		r.amends = append(r.amends, row.amend)
	} else if row.Letter != nil {
		r.letters = append(r.letters, *row.Letter)
	}
	r.orders, r.appliedAt = append(r.orders, row.By), later(r.appliedAt, row.AppliedAt)
	for _, key := range omissionKeys {
		r.omitted[key] += row.Detail[key]
	}
}

// readQueued describes the orders that are not carried out. Those of one command share their time.
func readQueued(ctx context.Context, tx pgx.Tx) ([]*RequestStatus, error) {
	rows, _ := tx.Query(ctx, `SELECT min(amended_by::text), ordered_at, count(*), coalesce(refusal, ''),
			bool_or(amended_by::text IN (SELECT request #>> '{event,eventId}' FROM audit.unapproved_orders())), audit.orders_waiting() > 0
		FROM audit.orders GROUP BY ordered_at, refusal ORDER BY ordered_at`)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*RequestStatus, error) {
		r := new(RequestStatus)
		var count int
		var refusal string
		var unapproved, moving bool
		err := row.Scan(&r.ID, &r.At, &count, &refusal, &unapproved, &moving)
		f := findingf(OutOfReach, "%d orders were lost on their way: run the request again, unless you have", count)
		switch {
		case refusal != "":
			f.Detail = fmt.Sprintf("%d orders were refused: %s", count, refusal)
		case unapproved:
			f = findingf(Waiting, "%d orders wait for a second operator", count)
		case moving:
			f = findingf(Waiting, "%d orders wait for a running instance", count)
		}
		f.Place = "Every place"
		r.At, r.Places = r.At.UTC(), []Finding{f}
		return r, err
	})
}
