package witness

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Verification holds a database against its witnesses.
type Verification struct {
	*Policy
	answers []Answer
	// Shortfall is set by Check if the witnesses do not vouch for enough of the log. That is no sign
	// of tampering, but the log cannot pass.
	Shortfall error

	tx      pgx.Tx
	report  *verify.Report
	standby bool
	// earlier has the stored cosignatures of earlier eras, by era.
	earlier map[int][]*ledger.Checkpoint
	// disputes are the forks that witnesses claim.
	disputes []string
}

// Ask asks the witnesses that have a URL where they stand. It must come before the snapshot that
// Check is given, or a newer cosignature would look like a rollback.
func (p *Policy) Ask(ctx context.Context, store *postgres.Store) *Verification {
	v := &Verification{Policy: p, earlier: map[int][]*ledger.Checkpoint{}}
	if p != nil {
		v.answers = asker{store, p.Origin.Origin(), asStored}.askAll(ctx, p.Witnesses)
	}
	return v
}

// Check holds the stored cosignatures and the witnesses' answers against the report's verified
// checkpoint. It is meant as verify.Options.ExtraCheck.
func (v *Verification) Check(ctx context.Context, tx pgx.Tx, report *verify.Report) (err error) {
	if v.Policy == nil {
		var cosigned bool
		if err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.cosignatures WHERE note <> '')`).Scan(&cosigned); cosigned {
			report.Notice("cosignatures were not checked: name the witnesses in a file for --trust")
		}
		return err
	}
	switch {
	case report.Checkpoint == nil:
		v.Shortfall = errors.New("no checkpoint of this log holds, so no witness vouches for it")
		return nil
	case !v.checkOrigin(report):
		return nil
	}
	v.tx, v.report = tx, report
	if v.standby, err = postgres.IsStandby(ctx, tx); err != nil {
		return err
	}
	if era := report.Checkpoint.Era; era < v.Origin.Era {
		v.fallsShort("the ledger is in era %d, and the trust file is for era %d", era, v.Origin.Era)
		return nil
	}
	var counted []*ledger.Checkpoint
	for _, answer := range v.answers {
		c, err := v.checkWitness(ctx, answer)
		if err != nil {
			return err
		} else if c != nil {
			counted = append(counted, c)
		}
	}
	return v.conclude(ctx, counted)
}

// fallsShort reports that the database is behind what is known of it. On a standby that may be lag.
func (v *Verification) fallsShort(format string, args ...any) {
	if problem := fmt.Sprintf(format, args...); v.standby {
		v.Shortfall = errors.Join(v.Shortfall, fmt.Errorf("%s: %w", problem, postgres.ErrStandbyBehind))
	} else {
		v.report.Find(nil, "%s: it was rewritten or rolled back", problem)
	}
}

// checkWitness returns the checkpoint with which a witness counts towards the quorum, if any.
func (v *Verification) checkWitness(ctx context.Context, answer Answer) (*ledger.Checkpoint, error) {
	name := answer.Witness.name
	stored, err := v.checkStored(ctx, answer.Witness)
	switch {
	case err != nil:
		return nil, err
	case answer.Newest != nil:
		if holds, err := v.continues(ctx, name, answer.Newest); !holds {
			return nil, err
		}
		v.report.Notice("witness %s confirms now that the newest tree it has cosigned has %d statements", name, answer.Newest.Size)
		return answer.Newest, nil
	case errors.Is(answer.Err, ErrFork):
		v.disputes = append(v.disputes, fmt.Sprintf("witness %s disputes the ledger, as %v", name, answer.Err))
		return nil, nil
	case answer.Err != nil && !errors.Is(answer.Err, errUnreachable):
		// The request was made of what the database holds, so a refusal may have been provoked.
		v.report.Notice("witness %s does not count: %v", name, answer.Err)
		return nil, nil
	}
	unasked := "the trust file has no URL for it"
	if answer.Err != nil {
		unasked = answer.Err.Error()
	}
	switch {
	case stored == nil:
		v.report.Notice("witness %s does not count: no cosignature of it is stored, and %s", name, unasked)
	case ageOf(stored.Time) > v.MaxAge:
		v.report.Notice("witness %s does not count: its cosignature is %s old, witness-max-age is %s, and %s", name, ageOf(stored.Time), v.MaxAge, unasked)
	default:
		v.report.Notice("witness %s cosigned %d statements %s ago. The removal of a later cosignature would not show, as %s", name, stored.Size, ageOf(stored.Time), unasked)
		return stored, nil
	}
	return nil, nil
}

// checkStored checks all of a witness's rows, and returns the valid one of the present era.
func (v *Verification) checkStored(ctx context.Context, w *Witness) (present *ledger.Checkpoint, err error) {
	rows, _ := v.tx.Query(ctx, `SELECT left(note, $2 + 1) FROM audit.cosignatures WHERE witness = $1 AND note <> ''`, w.id(), maxNote)
	notes, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return nil, err
	}
	// The table's key may have been dropped, and a witness counts once in each era.
	byEra := map[int]*ledger.Checkpoint{}
	for _, note := range notes {
		c, invalid := w.open(note)
		if invalid != nil {
			v.report.Find(nil, "a stored cosignature of witness %s was changed or forged: %v", w.name, invalid)
		} else if holds, err := v.continues(ctx, w.name, c); err != nil {
			return nil, err
		} else if holds {
			byEra[c.Era] = c
		}
	}
	for era, c := range byEra {
		if era < v.Origin.Era {
			v.earlier[era] = append(v.earlier[era], c)
		}
	}
	return byEra[v.Origin.Era], nil
}

// continues reports whether the ledger continues a cosigned tree, and says so in the report if not.
func (v *Verification) continues(ctx context.Context, witness string, c *ledger.Checkpoint) (bool, error) {
	head := v.report.Checkpoint
	_, extends, err := postgres.ProveExtends(ctx, v.tx, c, head)
	if err != nil || extends && c.Era <= head.Era {
		return extends, err
	}
	v.fallsShort("the ledger does not continue the %d statements of %s that witness %s has cosigned", c.Size, c.Origin(), witness)
	return false, nil
}

func (v *Verification) conclude(ctx context.Context, counted []*ledger.Checkpoint) error {
	reach, noQuorum := v.reportReach(v.report, counted)
	for _, dispute := range v.disputes {
		// A refusal is not signed, so one lying witness must not be able to condemn the log.
		if noQuorum != nil {
			v.fallsShort("%s", dispute)
		} else {
			v.report.Notice("%s. A quorum of the others vouches for the ledger: find out which is right", dispute)
		}
	}
	if noQuorum != nil {
		v.Shortfall = errors.Join(v.Shortfall, noQuorum)
		return nil
	}
	for _, era := range slices.Sorted(maps.Keys(v.earlier)) {
		if size, quorum := v.reach(v.earlier[era]); quorum {
			v.report.Notice("the first %d statements are as a quorum cosigned them in era %d", size, era)
		}
	}
	if v.Origin.Era > 0 {
		v.report.Notice("witnesses began anew with era %d: what no quorum cosigned in an earlier era may have been changed then", v.Origin.Era)
	}
	// The key's holder could keep the witnesses at an old tree, and rewrite all that follows it.
	var stale bool
	err := v.tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM (SELECT batch_id FROM audit.ledger WHERE seq >= $1 UNION ALL SELECT batch_id FROM audit.ledger_queue) b,
		LATERAL (SELECT FROM audit.events e WHERE e.batch_id = b.batch_id AND ingested_at < $2 LIMIT 1) old)`, reach, time.Now().Add(-v.MaxAge)).Scan(&stale)
	if stale {
		v.Shortfall = errors.Join(v.Shortfall, fmt.Errorf("no quorum has cosigned the log from statement %d on, which has events that were stored over %s ago (witness-max-age)", reach, v.MaxAge))
	}
	return err
}
