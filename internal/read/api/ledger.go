package api

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

type newestCheckpoint struct {
	Size       int64    `json:"size"`
	Checkpoint string   `json:"checkpoint"`
	Cosigned   []string `json:"cosigned"`
}

type consistencyProof struct {
	From  int64          `json:"from"`
	To    int64          `json:"to"`
	Proof tlog.TreeProof `json:"proof"`
}

func (s *Server) checkpoint(c *call) (any, error) {
	var result newestCheckpoint
	err := s.withCheckpoint(c, func(tx pgx.Tx, head *ledger.Checkpoint) (err error) {
		result.Size, result.Checkpoint = head.Size, head.Note
		result.Cosigned, err = witness.Stored(c.ctx, tx, head.Origin())
		return err
	})
	return result, err
}

func (s *Server) consistency(c *call) (_ any, err error) {
	var result consistencyProof
	if result.From, err = c.treeSize("from"); err != nil {
		return nil, err
	}
	if c.values.Has("to") {
		if result.To, err = c.treeSize("to"); err != nil {
			return nil, err
		} else if result.To < result.From {
			return nil, badParameter("to", "must not be below from")
		}
	}
	err = s.withCheckpoint(c, func(tx pgx.Tx, head *ledger.Checkpoint) error {
		if max(result.From, result.To) > head.Size {
			return conflict(fmt.Sprintf("the ledger has only %d statements: this server is behind, or the ledger was rolled back", head.Size))
		}
		if !c.values.Has("to") {
			result.To = head.Size
		}
		newer, _, err := postgres.ProveConsistency(c.ctx, tx, result.To, head.Tree())
		if err == nil {
			_, result.Proof, err = postgres.ProveConsistency(c.ctx, tx, result.From, newer)
		}
		return err
	})
	if errors.Is(err, postgres.ErrLedgerDamaged) {
		err = conflict("the ledger does not match its newest checkpoint: run `auditsink verify`")
	}
	return result, err
}

func (c *call) treeSize(parameter string) (int64, error) {
	size, err := strconv.ParseInt(c.values.Get(parameter), 10, 64)
	if err != nil || size < 0 {
		return 0, badParameter(parameter, "must be the size of a checkpoint, which is its second line")
	}
	return size, nil
}

// withCheckpoint calls read with the newest checkpoint. Its signature is for the client to verify.
func (s *Server) withCheckpoint(c *call, read func(pgx.Tx, *ledger.Checkpoint) error) error {
	return s.reads.View(c.ctx, "read the ledger", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(c.ctx, tx)
		if err != nil {
			return err
		}
		head, _ := ledger.Keys(nil).OpenCheckpoint(note)
		if head == nil {
			return conflict("the ledger has no checkpoint, as nothing is signed")
		}
		return read(tx, head)
	})
}

func conflict(text string) error { return &problem{status: http.StatusConflict, text: text} }
