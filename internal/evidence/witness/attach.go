package witness

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Version 1 of bundles and archives refuses a line or a member that it does not know, but a signed
// note's reader ignores a signature by an unknown key. So cosignatures travel as one more signature
// line of the file's checkpoint, under this name. No signature covers that line.
const attachmentName = "auditsink/cosignatures/v1"

const maxAttached = 64

// attached is a cosigned note, with the proof that the file's checkpoint continues it.
type attached struct {
	Note  string         `json:"note"`
	Proof tlog.TreeProof `json:"proof"`
}

// Attach returns head's note with the cosignatures of its era, for a bundle or an archive file. It
// leaves out any that head does not continue, so that a bad row cannot spoil the file.
func Attach(ctx context.Context, tx pgx.Tx, head *ledger.Checkpoint) (string, error) {
	notes, err := Stored(ctx, tx, head.Origin())
	if err != nil {
		return "", err
	}
	var all []attached
	for _, note := range notes {
		proof, extends, err := postgres.ProveExtends(ctx, tx, parseUnverified(note), head)
		if err != nil {
			return "", err
		} else if extends {
			all = append(all, attached{note, proof})
		}
	}
	if len(all) == 0 {
		return head.Note, nil
	}
	data, err := json.Marshal(all)
	return head.Note + signatureLine(attachmentName, base64.StdEncoding.EncodeToString(data)), err
}

// Stored returns each witness's newest note of an origin. It checks no signature.
func Stored(ctx context.Context, tx pgx.Tx, origin string) ([]string, error) {
	rows, _ := tx.Query(ctx, `SELECT note FROM audit.cosignatures WHERE origin = $1 AND length(note) <= $2 ORDER BY free_at DESC LIMIT $3`, origin, maxNote, maxAttached)
	notes, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return slices.DeleteFunc(notes, func(note string) bool { return parseUnverified(note) == nil }), err
}

// attachments returns none of a line that is malformed, like of one that was removed.
func attachments(note string) (all []attached) {
	_, line, _ := strings.Cut(note, "\n— "+attachmentName+" ")
	line, _, _ = strings.Cut(line, "\n")
	if data, err := base64.StdEncoding.DecodeString(line); err != nil || json.Unmarshal(data, &all) != nil {
		return nil
	}
	return all
}

// CheckAttached checks, offline, the cosignatures that the report's verified checkpoint carries. It
// returns an error unless a quorum has cosigned at least size statements.
func (p *Policy) CheckAttached(report *verify.Report, size int64) error {
	head := report.Checkpoint
	if head == nil {
		return nil
	}
	all := attachments(head.Note)
	if p == nil && len(all) > 0 {
		report.Notice("cosignatures were not checked: name the witnesses in a file for --trust")
	}
	if p == nil || !p.checkOrigin(report) {
		return nil
	}
	var counted []*ledger.Checkpoint
	for _, w := range p.Witnesses {
		for _, a := range all {
			c, invalid := w.open(a.Note)
			if invalid != nil || c.Era != head.Era {
				continue
			}
			if head.Extends(c, a.Proof) != nil {
				report.Find(nil, "%s does not continue the %d statements that witness %s has cosigned", head, c.Size, w.name)
			} else {
				counted = append(counted, c)
			}
			break
		}
	}
	reach, err := p.reportReach(report, counted)
	if err == nil && reach < size {
		err = fmt.Errorf("a quorum has cosigned %d statements, and it needs %d: once the witnesses have caught up, a new bundle or the next archive file will have enough", reach, size)
	}
	return err
}
