// Package traffic generates commands that are valid under the bank catalogue.
package traffic

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/schemas"
)

type command = schemas.CreateAuditLogCommandV1

// Options describe a stream. Equal options give equal commands. Every option
// feeds the event ids, so two streams never use one id for different content.
type Options struct {
	Seed  uint64
	Count int
	// Targets is the number of entities to draw from; less than 1 means 1.
	Targets int
	// Event times rise evenly from From to just before To.
	From, To time.Time
}

type generator struct {
	*rand.Rand
	source *rand.ChaCha8
}

// Commands yields o.Count commands, which the caller may keep or change.
func Commands(o Options) iter.Seq[*schemas.CreateAuditLogCommandV1] {
	return func(yield func(*command) bool) {
		from, to := o.From.UnixMilli(), o.To.UnixMilli()
		source := rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, o.Seed, o.Count, o.Targets, from, to)))
		g := generator{rand.New(source), source} //nolint:gosec // must repeat for a seed
		step := float64(to-from) / float64(o.Count)
		for i := range o.Count {
			cmd := g.command(g.IntN(max(o.Targets, 1)))
			cmd.EventTime = time.UnixMilli(from + int64(step*float64(i))).UTC()
			cmd.EventID = new(uuid.Must(uuid.NewRandomFromReader(source)).String())
			cmd.TraceID, cmd.SpanID = new(g.hex(16)), new(g.hex(8))
			if !yield(cmd) {
				return
			}
		}
	}
}

func (g generator) hex(size int) string {
	var random [16]byte
	_, _ = g.source.Read(random[:size]) // never fails
	return hex.EncodeToString(random[:size])
}

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }
