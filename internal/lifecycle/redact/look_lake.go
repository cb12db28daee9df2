package redact

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// lakeCopies is what a look at the lake has found, for all requests.
type lakeCopies struct {
	files []*lake.Copies
	// behind are the orders whose statements the lake has yet to take in.
	behind []uuid.UUID
	// hidden says what the bucket would not show.
	hidden error
}

func (s *survey) inspectLake(ctx context.Context) (c lakeCopies, _ error) {
	table, size, err := s.readLake(ctx)
	if err != nil {
		return c, err
	}
	if c.behind, err = query(ctx, s, pgx.RowTo[uuid.UUID], `SELECT (statement::jsonb #>> '{amend,by}')::uuid `+amendsFrom, size); err != nil {
		return c, err
	}
	times, err := query(ctx, s, pgx.RowToStructByPos[struct {
		ID uuid.UUID
		At time.Time
	}], `SELECT event_id, coalesce(event_time, '0001-01-01Z') FROM unnest($1::uuid[]) event_id LEFT JOIN audit.event_ids USING (event_id)`, s.eventIDs())
	if err != nil {
		return c, err
	}
	wanted := map[uuid.UUID]time.Time{}
	for _, t := range times {
		wanted[t.ID] = t.At
	}
	if c.files, err = lake.Inspect(ctx, table, wanted); errors.Is(err, objects.ErrVersionsHidden) || errors.Is(err, objects.ErrUploadsHidden) {
		c.hidden, err = err, nil
	}
	return c, err
}

func (s *survey) lookAtLake(ctx context.Context, r *RequestStatus) (found []Finding, _ error) {
	if has, err := s.hasLake(ctx); err != nil || !has {
		return nil, err
	}
	if len(s.outstanding(r, unsearchedLakeKey)) > 0 {
		found = append(found, findingf(Waiting, "it was not searched for dropped events: once it can be read, %s and --lake-url", repeatAdvice))
	}
	if len(r.amends) == 0 {
		return found, nil
	}
	copies, err := once(s, "lake", func() (lakeCopies, error) { return s.inspectLake(ctx) })
	if err != nil {
		return found, err
	}
	// Even if no file has the value yet, a sync may have read it before it was removed.
	behind := slices.ContainsFunc(r.amends, func(a *ledger.Amend) bool { return slices.Contains(copies.behind, a.By) })
	if behind {
		found = append(found, findingf(Waiting, "it has not followed yet: %s", syncAdvice))
	}
	older := map[string][]string{}
	for _, f := range copies.files {
		switch {
		case f.Err == nil && !s.anyHolds(f.Found, r):
		case f.Version != "":
			older[f.Name] = append(older[f.Name], f.Version)
		default:
			found = append(found, lakeFileFinding(f, behind))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(older)) {
		found = append(found, versionsFinding(s.lake.Files.DescribeVersions(ctx, name, older[name]), "run `auditsink lake sync`"))
	}
	if copies.hidden != nil {
		found = append(found, findingf(OutOfReach, "%s", strings.ReplaceAll(copies.hidden.Error(), "\n", "; ")))
	}
	return found, nil
}

func (s *survey) anyHolds(copies map[uuid.UUID][]*event.Event, r *RequestStatus) bool {
	return slices.ContainsFunc(r.amends, func(a *ledger.Amend) bool {
		return slices.ContainsFunc(copies[a.Event], func(e *event.Event) bool { return s.holds(e, a) })
	})
}

// lakeFileFinding describes a file that holds a removed value, or that could not be searched.
func lakeFileFinding(f *lake.Copies, behind bool) Finding {
	switch {
	case f.IsStranger() && f.Err != nil:
		return findingf(OutOfReach, "%s is not the lake's, and was not searched", f.Name)
	case f.IsStranger():
		return findingf(Waiting, "%s holds a value, and is not the lake's: delete it", f.Name)
	case f.Err != nil && f.Current:
		return findingf(Waiting, "%s cannot be read: %v. Run `auditsink verify --lake`", f.Name, f.Err)
	case f.Err != nil:
		return findingf(Waiting, "%s is left over, and may hold a value: %v. A sync deletes it", f.Name, f.Err)
	case !f.Current:
		return findingf(Waiting, "%s is no longer in the table, and still holds a value: %s", f.Name, syncAdvice)
	case behind:
		return findingf(Waiting, "%s still holds a value", f.Name)
	}
	return findingf(Waiting, "%s holds a value again: run `auditsink verify --lake`", f.Name)
}
