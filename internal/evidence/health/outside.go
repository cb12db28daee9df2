package health

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Witnessing is how far the witnesses have got in the present era.
type Witnessing struct {
	Configured bool      `json:"configured"`
	Witnesses  []Witness `json:"witnesses"`
}

// Witness is one witness. Forked means that it knows another tree than the database's.
type Witness struct {
	Name   string `json:"name"`
	Forked bool   `json:"forked"`
	Last   *Mark  `json:"last"`
}

func (r *reader) readStamping(ctx context.Context) error {
	var newest stamp.Stamp
	// Without a stamp, the wait counts from the first checkpoint: readers may not see the stamper's lease.
	var since time.Time
	if err := r.tx.QueryRow(ctx, `SELECT coalesce(note, ''), token,
			coalesce(stored_at, (SELECT signed_at FROM audit.checkpoints ORDER BY checkpoint_id LIMIT 1), $1)
		FROM (SELECT) one LEFT JOIN (SELECT * FROM audit.stamps ORDER BY stamp_id DESC LIMIT 1) newest ON true`, r.now,
	).Scan(&newest.Checkpoint, &newest.Token, &since); err != nil {
		return err
	}
	settings, age := r.settings.Stamps, r.now.Sub(since)
	r.Stamping.Configured = len(settings.Authorities) > 0 || newest.Token != nil
	if newest.Token != nil {
		// `serve` may share its settings with `run`, and not its files. The stamp is then unchecked.
		roots, _ := stamp.LoadRoots(settings.Roots)
		if opened, invalid := newest.Open(roots); invalid != nil {
			r.report("the newest time stamp is invalid: run `auditsink verify --timestamp-roots FILE`")
		} else {
			r.Stamping.Last = &Mark{opened.Checkpoint.Size, opened.Time.UTC(), roots != nil}
			age = max(age, r.now.Sub(opened.Time)-outside.MaxClockSkew)
		}
	}
	switch late := fmt.Sprintf("no time stamp has succeeded for %s", age.Round(time.Second)); {
	case len(settings.Authorities) == 0:
	case settings.PauseAfter > 0 && age > settings.PauseAfter:
		r.Halt(Ingestion, late+", so --timestamp-pause-after has paused ingestion")
	case age > r.settings.StampsOverdue():
		r.report(late + ": see the instances' logs for the task stamp")
	}
	return nil
}

func (r *reader) readWitnessing(ctx context.Context, newest *ledger.Checkpoint) (err error) {
	configured, invalid := witness.Configured(r.settings)
	if invalid != nil {
		r.report("this server's --witnesses is invalid: see `auditsink check`")
	}
	origin := ""
	if newest != nil {
		origin = newest.Origin()
	}
	all := []Witness{}
	for _, w := range configured {
		state, err := w.ReadState(ctx, r.tx, origin)
		if err != nil {
			return err
		}
		found := Witness{Name: state.Name, Forked: state.Forked}
		if state.CosignedAt != nil {
			found.Last = &Mark{state.Size, state.CosignedAt.UTC(), true}
		}
		if all = append(all, found); !state.Forked && state.Problem() != nil {
			r.report(fmt.Sprintf("witness %s is not cosigning: see `auditsink status`", state.Name))
		}
	}
	if len(configured) == 0 {
		all, err = r.storedWitnesses(ctx, origin)
	}
	for _, w := range all {
		if w.Forked {
			r.report(fmt.Sprintf("FORK: witness %s knows another tree than this one: run `auditsink verify --trust FILE`", w.Name))
		}
	}
	r.Witnessing = Witnessing{len(all) > 0, all}
	return err
}

// storedWitnesses is for a process that has no witness's key. It takes the database's word.
func (r *reader) storedWitnesses(ctx context.Context, origin string) ([]Witness, error) {
	rows, _ := r.tx.Query(ctx, `SELECT left(split_part(witness, '+', 1), 255), forked, left(note, 1000) FROM audit.cosignatures
		WHERE origin = $1 ORDER BY forked DESC, witness LIMIT 64`, origin)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (w Witness, err error) {
		var note string
		err = row.Scan(&w.Name, &w.Forked, &note)
		text, _, _ := strings.Cut(note, "\n\n")
		if c, invalid := ledger.ParseUntimed(text + "\n"); invalid == nil {
			w.Last = &Mark{Size: c.Size}
		}
		return w, err
	})
}
