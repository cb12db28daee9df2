package redact

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// A place is somewhere that can hold a value of an event.
type place struct {
	// name, holds and fate are its row of the table in docs/personal-data.md.
	name, holds, fate string
	// erase does the command's own part, once the orders are carried out. It is nil where there
	// is none. A failure of the place itself is for remains to report, and holds up no other.
	erase func(*survey, context.Context) error
	// remains says what may be left there when redact ends. It is nil if nothing is.
	remains func(*survey, context.Context) []string
	// look finds out how far a request has got there. If it is nil, the place is out of reach,
	// and remains says why.
	look func(*survey, context.Context, *RequestStatus) ([]Finding, error)
}

// places are all that there are. The report of redact, `redact status` and the manual go by this
// list, so a new store needs an entry here, and nothing else in this package has to know of it.
var places = []place{
	{name: "`audit.events`", holds: "events, and [what readers searched for](#recorded-reads)", fate: "changes the row", look: (*survey).lookAtEvents},
	{name: "`audit.loaded_events`", holds: "archived events, until `archive unload`", fate: "changes the row", look: (*survey).lookAtLoadedEvents},
	{
		name: "`audit.dead_letters`", holds: "refused records, whole", fate: "[erases their bytes](#dead-letters)",
		remains: (*survey).unsearchedLetters, look: (*survey).lookAtDeadLetters,
	},
	{
		name: "Planner statistics", holds: "sample values, in `pg_stats` and its kin", fate: "[gathers them again](#postgres)",
		erase: (*survey).refreshStatistics, remains: (*survey).staleStatistics, look: (*survey).lookAtStatistics,
	},
	{
		name: "Events topic", holds: "events", fate: "writes the key again, and [compaction](#topics) removes the older record",
		remains: (*survey).uncompactedEvents, look: (*survey).lookAtEventsTopic,
	},
	{name: "Latest topic", holds: "each target's newest event", fate: "the same", remains: (*survey).uncompactedLatest, look: (*survey).lookAtLatestTopic},
	{
		name: "Archive files", holds: "events", fate: "[rewrites the file](#archives)",
		erase: (*survey).rewriteFiles, remains: (*survey).unfinishedFiles, look: (*survey).lookAtFiles,
	},
	{
		name: "Older versions in a bucket", holds: "archive files as they were", fate: "[deletes them](#buckets), once no lock forbids it",
		erase: (*survey).removeVersions, remains: (*survey).keptVersions, look: (*survey).lookAtVersions,
	},
	{
		name: "Lake", holds: "events, in its files and in a bucket's older versions of them", fate: "[has the next sync rewrite them](#the-lake)",
		erase: (*survey).awaitSealedForLake, remains: (*survey).unsyncedLake, look: (*survey).lookAtLake,
	},
	{
		name: "Word index", holds: "short keys that are derived from the words of events", fate: "[waits until an instance has removed them](#postgres)",
		erase: (*survey).awaitWordIndex, remains: (*survey).staleWordIndex, look: (*survey).lookAtWordIndex,
	},
	expiring("Input topics", "the commands as sent", func(t config.Topics) []string { return t.Commands }),
	expiring("Dead-letter topic", "copies of dead letters", func(t config.Topics) []string { return []string{t.DeadLetters} }),
	expiring("Internal topic", "corrections and the search text of recorded reads", func(t config.Topics) []string { return []string{t.Internal} }),
	unreachable("auditsink's own events", "the filters of holds, the scopes of tokens, and reasons, which may quote the value"),
	unreachable("Postgres's files", "old row versions until they are vacuumed and overwritten, the write-ahead log, and backups"),
	{name: "Logical decoding", holds: "under `wal_level = logical`, the whole old row", fate: "[cannot reach it](#postgres)", remains: (*survey).decodedRows},
	unreachable("Postgres's own log", "the parameters of statements, if it is set to record them"),
	unreachable("Whatever left before", "consumers' own copies, exports, evidence bundles and copies of the archive or the lake"),
}

func unreachable(name, holds string) place {
	return place{name: name, holds: holds, fate: "cannot reach them", remains: func(*survey, context.Context) []string { return []string{name + ": " + holds} }}
}

// State says how far an erasure has got in a place.
type State string

// A place waits if auditsink or the operator has yet to erase it, or to look at it. It is out of
// reach if nothing that auditsink can do will.
const (
	Done       State = "done"
	Waiting    State = "waiting"
	OutOfReach State = "out of reach"
)

// Finding is the state of a place, or of a part of it such as one file.
type Finding struct {
	Place string `json:"place"`
	State State  `json:"state"`
	// Until is when the value should be gone, if that is known.
	Until  time.Time `json:"until,omitzero"`
	Detail string    `json:"detail,omitempty"`
}

func findingf(state State, format string, args ...any) Finding {
	return Finding{State: state, Detail: fmt.Sprintf(format, args...)}
}

func (f Finding) until(t time.Time) Finding {
	if !t.IsZero() {
		f.Until = t.UTC().Add(time.Second - 1).Truncate(time.Second)
	}
	return f
}

// erase does what is left to the command in each place.
func (s *survey) erase(ctx context.Context) error {
	for _, p := range places {
		if p.erase != nil {
			if err := p.erase(s, ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// remainders describes what a request leaves in all the places. Resume has no request, and
// reports only on the places where it has work.
func (s *survey) remainders(ctx context.Context) (left []string) {
	for _, p := range places {
		if p.remains != nil && (s.plan != nil || p.erase != nil) {
			left = append(left, p.remains(s, ctx)...)
		}
	}
	return left
}

// findings looks at all the places for a request. A place that cannot be looked at waits.
func (s *survey) findings(ctx context.Context, r *RequestStatus) (all []Finding) {
	for _, p := range places {
		var found []Finding
		var err error
		if p.look == nil {
			for _, text := range p.remains(s, ctx) {
				found = append(found, Finding{State: OutOfReach, Detail: strings.TrimPrefix(text, p.name+": ")})
			}
		} else if found, err = p.look(s, ctx, r); err != nil {
			found = append(found, findingf(Waiting, "could not look: %v", err))
		} else if len(found) == 0 {
			found = []Finding{{State: Done}}
		}
		for _, f := range found {
			f.Place = strings.Trim(p.name, "`")
			all = append(all, f)
		}
	}
	return all
}
