package api

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

// evidence streams the bundle of a whole search.
func (s *Server) evidence(c *call) (any, error) {
	search, err := s.resolvedSearch(c)
	if err != nil {
		return nil, err
	}
	var counts bundle.Counts
	d := &download{s: s, c: c, action: query.Proved, name: "evidence", format: "jsonl", warnings: search.Warnings()}
	if d.dropped, err = s.reader(c).Dropped(c.ctx, search); err != nil {
		return nil, err
	}
	ended := false
	d.progress = func() (int, bool) { return int(counts.Proven), ended }
	return nil, d.run(func(ctx context.Context, out io.Writer) error {
		// The buffer lets a failure among the first events be an ordinary error response.
		buffered := bufio.NewWriterSize(out, 32<<10)
		counts, err = s.reader(c).Evidence(ctx, search, func(late int64) {
			c.w.Header().Set("X-Unsealed-Events", strconv.FormatInt(late, 10))
			c.access.Detail["unsealed"] = strconv.FormatInt(late, 10)
		}, buffered)
		if errors.Is(err, query.ErrNoMatch) {
			return &problem{status: http.StatusNotFound, text: query.ErrNoMatch.Error(), dropped: d.dropped}
		} else if err != nil {
			return evidenceProblem(err)
		}
		ended = true
		return buffered.Flush()
	})
}

func evidenceProblem(err error) error {
	_, malformed := errors.AsType[*postgres.MalformedError](err)
	switch {
	case errors.Is(err, bundle.ErrNoCheckpoint):
		return conflict(bundle.ErrNoCheckpoint.Error())
	case errors.Is(err, bundle.ErrUnsealed):
		return conflict(bundle.ErrUnsealed.Error())
	case malformed, errors.Is(err, bundle.ErrMismatch), errors.Is(err, stamp.ErrMismatch), errors.Is(err, postgres.ErrLedgerDamaged):
		return conflict("a matching event or its proof does not match the ledger: run `auditsink verify`")
	}
	return err
}
