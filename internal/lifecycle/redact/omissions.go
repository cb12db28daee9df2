package redact

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/schemas"
)

// The keys of detail under which a request's first own event says what the request left out.
const (
	unsearchedFilesKey   = "unsearchedFiles"
	unsearchedLettersKey = "unsearchedDeadLetters"
	doubtfulLettersKey   = "doubtfulDeadLetters"
	stoppedByKey         = "stoppedByHolds"
)

var omissionKeys = []string{unsearchedFilesKey, unsearchedLettersKey, doubtfulLettersKey, stoppedByKey}

// noteOmissions records what Status could not find out, since the request's filter is not kept.
func (p *Plan) noteOmissions(files archive.FileErrors) {
	if len(p.Steps) == 0 {
		return
	}
	detail := &p.Steps[0].record.Detail
	note := func(key, value string) {
		if value != "" && value != "0" {
			*detail = append(*detail, schemas.Attribute{Key: key, Value: value})
		}
	}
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
	note(unsearchedFilesKey, strings.Join(names, ","))
	note(unsearchedLettersKey, strconv.Itoa(p.Unsearched+p.Undecoded))
	note(doubtfulLettersKey, strconv.Itoa(len(p.Doubtful)))
	note(stoppedByKey, strings.Join(holds, ","))
	detail.Sort()
}

// omittedList returns the names or ids that a request has recorded under a key.
func (r *RequestStatus) omittedList(key string) []string {
	return strings.FieldsFunc(r.omitted[key], func(c rune) bool { return c == ',' })
}

// lookAtStops reports the holds that stopped a part of a request. That part waits until the hold is
// released and some request has followed, which may or may not be this one again.
func (s *survey) lookAtStops(ctx context.Context, r *RequestStatus) (found []Finding, err error) {
	for _, id := range r.omittedList(stoppedByKey) {
		released, err := query(ctx, s, pgx.RowTo[string], `SELECT hold_id::text FROM audit.holds WHERE released_at < (SELECT max(applied_at) FROM audit.amendments)`)
		if err != nil {
			return nil, err
		}
		f := findingf(Waiting, "hold %s stopped a part of the request: once it is released, run the request again", id)
		if slices.Contains(released, id) {
			f = findingf(OutOfReach, "hold %s stopped a part of the request, and is released: run the request again, unless you have", id)
		}
		found = append(found, f)
	}
	return found, nil
}
