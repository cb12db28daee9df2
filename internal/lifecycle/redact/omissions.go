package redact

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// The keys of detail under which a request's first own event says what the request left out.
const (
	unsearchedFilesKey   = "unsearchedFiles"
	unsearchedLettersKey = "unsearchedDeadLetters"
	unsearchedLakeKey    = "unsearchedLake"
	doubtfulLettersKey   = "doubtfulDeadLetters"
	stoppedByKey         = "stoppedByHolds"
)

var omissionKeys = []string{unsearchedFilesKey, unsearchedLettersKey, unsearchedLakeKey, doubtfulLettersKey, stoppedByKey}

// A request that orders nothing has no own event to carry its omissions. It is recorded as a search
// with this entry in its detail, by which an index finds it.
const (
	idleKey   = "redact"
	idleValue = "nothing ordered"
	isIdle    = `detail @> '{"` + idleKey + `": "` + idleValue + `"}' AND origin = '` + schemas.OriginAuditsink + `'`
)

// omissions returns what Status could not find out, since the request's filter is not kept.
func (p *Plan) omissions(files archive.FileErrors) map[string]string {
	const mostNames = 50 // so that the own event fits its topics
	names := slices.Sorted(maps.Keys(files))
	if more := len(names) - mostNames; more > 0 {
		names = append(names[:mostNames], fmt.Sprintf("each of %d more files", more))
	}
	var holds []string
	for _, c := range p.Holds {
		if c.StopErasure {
			holds = append(holds, strconv.FormatInt(c.ID, 10))
		}
	}
	omitted := map[string]string{
		unsearchedFilesKey: strings.Join(names, ","), unsearchedLettersKey: strconv.Itoa(p.Unsearched + p.Undecoded),
		doubtfulLettersKey: strconv.Itoa(len(p.Doubtful)), stoppedByKey: strings.Join(holds, ","),
	}
	if p.UnsearchedLake != "" {
		omitted[unsearchedLakeKey] = "true"
	}
	maps.DeleteFunc(omitted, func(_, value string) bool { return value == "" || value == "0" })
	return omitted
}

// recordOmissions puts them in the request's first own event. A request with no order is recorded
// only if Status needs to know of it: it has left something out, or may make up for one that did.
func (p *Plan) recordOmissions(ctx context.Context, store *postgres.Store, files archive.FileErrors) error {
	omitted := p.omissions(files)
	if len(p.Steps) > 0 {
		detail := &p.Steps[0].record.Detail
		for key, value := range omitted {
			*detail = append(*detail, schemas.Attribute{Key: key, Value: value})
		}
		detail.Sort()
		return nil
	}
	if p.request.Void {
		return nil
	}
	needed := len(omitted) > 0
	maps.Copy(omitted, map[string]string{idleKey: idleValue, RequestKey: p.ID.String(), "reason": p.request.Reason})
	record := event.Own(p.request.By, "EVENTS_SEARCHED", "EVENTS", "", omitted)
	reason, _ := record.Detail.Get("reason")
	if err := store.View(ctx, "look for earlier runs of the request", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT $1 OR EXISTS (SELECT FROM audit.events
			WHERE detail @> jsonb_build_object('reason', $2::text) AND detail ?| $3 AND origin = $4)`, needed, reason, omissionKeys, schemas.OriginAuditsink).Scan(&needed)
	}); err != nil || !needed {
		return err
	}
	if err := store.RecordRead(ctx, record); err != nil {
		return err
	}
	// `redact status` may be the very next command. With no instance up, the record waits in the outbox.
	const patience = 5 * time.Second
	// Postgres gives a record that nobody has signed an id of its own, so it is found by its request.
	const missing = `SELECT (NOT EXISTS (SELECT FROM audit.events WHERE ` + isIdle + ` AND detail ->> '` + RequestKey + `' = $1))::int`
	if err := waitForZero(ctx, store, patience, missing, p.ID.String()); !errors.Is(err, errStalled) {
		return err
	}
	return nil
}

// readIdleRequests returns the records of the requests that ordered nothing.
func readIdleRequests(ctx context.Context, tx pgx.Tx) ([]*amendmentRow, error) {
	rows, _ := tx.Query(ctx, `SELECT event_id, NULL, NULL::uuid, '{}'::text[], NULL::uuid, ingested_at, event_time, coalesce(source_id, ''), source_meta, detail
		FROM audit.events WHERE `+isIdle)
	return pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[amendmentRow])
}

// omittedList returns the names, the ids or the count that a request has recorded under a key.
func (r *RequestStatus) omittedList(key string) []string {
	return strings.FieldsFunc(r.omitted[key], func(c rune) bool { return c == ',' })
}

// outstanding returns the files or holds under a key that every later run of the request has had
// to leave out too. The same reason is all that tells two runs of one request.
func (s *survey) outstanding(r *RequestStatus, key string) []string {
	return slices.DeleteFunc(r.omittedList(key), func(item string) bool {
		return s.repeated(r, func(later *RequestStatus) bool { return !slices.Contains(later.omittedList(key), item) })
	})
}

// outstandingCount returns a count of dead letters, unless a later run of the request has left none.
func (s *survey) outstandingCount(r *RequestStatus, key string) string {
	if s.repeated(r, func(later *RequestStatus) bool { return later.omitted[key] == "" }) {
		return ""
	}
	return r.omitted[key]
}

func (s *survey) repeated(r *RequestStatus, fully func(*RequestStatus) bool) bool {
	return slices.ContainsFunc(s.requests, func(other *RequestStatus) bool {
		return other.At.After(r.At) && other.Reason == r.Reason && fully(other)
	})
}

const repeatAdvice = "run the request again, with the same reason"

// lookAtStops reports the holds that stopped a part of a request.
func (s *survey) lookAtStops(r *RequestStatus) (found []Finding) {
	for _, id := range s.outstanding(r, stoppedByKey) {
		found = append(found, findingf(Waiting, "hold %s stopped a part of the request: once it is released, %s", id, repeatAdvice))
	}
	return found
}
