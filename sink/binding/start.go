package binding

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/auditsink/auditsink/internal/model/position"
)

// Start says where a new cluster's command topics are read from. Only the operator
// knows which of their records are copies: a command without an id is known by its
// place, so its copy cannot be told from a new one.
type Start struct {
	Where string   `name:"start" enum:",first,end" default:"" placeholder:"first|end" help:"On another cluster: 'first' if the commands that it holds are all new, 'end' if they are all copies of ones that were read."`
	At    []string `name:"start-at" placeholder:"TOPIC/PARTITION/OFFSET" help:"On another cluster: the first new command of a partition. It overrides --start."`
}

// positions returns a position for each partition that has none.
func (s Start) positions(snapshot *position.Snapshot, internal string) (starts []position.Position, err error) {
	given := map[string]int64{}
	for _, text := range s.At {
		cut := strings.LastIndexByte(text, '/')
		offset, err := strconv.ParseInt(text[cut+1:], 10, 64)
		if cut < 0 || err != nil {
			return nil, fmt.Errorf("--start-at %q is not TOPIC/PARTITION/OFFSET", text)
		}
		given[text[:cut]] = offset
	}
	var problems []error
	for _, p := range snapshot.Partitions {
		if !p.Unsaved {
			if p.Topic != internal && p.Next < p.End && s.Where != "first" {
				problems = append(problems, fmt.Errorf("this database has read %s up to offset %d, and can only go on from there: "+
					"add --start=first if the commands after that are new, or copy into a new topic", p.Log, p.Next))
			}
			continue
		}
		offset, isGiven := given[p.String()]
		delete(given, p.String())
		switch {
		case isGiven && (offset < p.Start || offset > p.End):
			problems = append(problems, fmt.Errorf("--start-at %s/%d is outside the log, which goes from %d to %d", p.Log, offset, p.Start, p.End))
		case isGiven:
		case p.Topic == internal || p.Start == p.End:
			offset = p.Start // A request has an id, so its copy does no harm.
		case p.Committed >= 0:
			problems = append(problems, fmt.Errorf("%s has been read on this cluster before, so this database is older than the move: "+
				"give the --start-at that the move printed, and the rest is refilled", p.Log))
		case s.Where == "first":
			offset = p.Start
		case s.Where == "":
			problems = append(problems, fmt.Errorf("%s holds commands: add --start=first if they are new, or --start=end if they are copies", p.Log))
		case p.End > readBefore(snapshot, p.Log):
			problems = append(problems, fmt.Errorf("%s ends at offset %d, and only %d were read on the old cluster, so --start=end may skip new commands: "+
				"drain the old cluster first, or name the first new one with --start-at", p.Log, p.End, readBefore(snapshot, p.Log)))
		default:
			offset = p.End
		}
		starts = append(starts, position.Position{Log: p.Log, Next: offset})
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		problems = append(problems, fmt.Errorf("--start-at names %q, which is no input partition that is new to this database", name))
	}
	return starts, errors.Join(problems...)
}

// readBefore returns how far a partition of this name was read last, which a faithful copy cannot exceed.
func readBefore(snapshot *position.Snapshot, log position.Log) int64 {
	var last position.Position
	for _, old := range snapshot.Retired {
		if old.String() == log.String() && !old.AdvancedAt.Before(last.AdvancedAt) {
			last = old
		}
	}
	return last.Next
}

// formatStarts spells positions as --start-at takes them.
func formatStarts(starts []position.Position) string {
	places := make([]string, len(starts))
	for i, p := range starts {
		places[i] = fmt.Sprintf("%s/%d", p.Log, p.Next)
	}
	return strings.Join(places, ",")
}
