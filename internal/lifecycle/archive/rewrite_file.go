package archive

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"

	"filippo.io/age"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	errNoRecipients    = errors.New("it is encrypted, and --archive-recipients does not say to whom")
	errOtherRecipients = errors.New("no key in --archive-identity-file would open it once it is encrypted to --archive-recipients")
)

// rewrite brings one file in line with the sealed amend statements, and returns
// the hash of its bytes. recorded says that it has a row in audit.archives.
//
// A kill leaves the old file or the new one, and either is a good start for the
// next try: it is judged by its content, and not by its row's hash.
func (w *Rewriter) rewrite(ctx context.Context, n fileName, recorded bool) ([]byte, error) {
	old, err := w.files.readAll(ctx, n.text)
	if err != nil {
		return nil, err
	}
	data, changed, err := w.patch(ctx, n, old, recorded)
	opened := err == nil
	if errors.Is(err, errNoIdentity) && recorded && w.rebuild != nil {
		if data, err = w.rebuild(ctx, n); isCorrupt(err) {
			return nil, errNoIdentity
		}
		changed = true
	}
	if err != nil {
		return nil, err
	}
	if !changed {
		return new(sha256.Sum256(old))[:], nil
	}
	if strings.HasSuffix(n.text, encryptedSuffix) {
		if len(w.files.recipients) == 0 {
			return nil, errNoRecipients
		}
		if data, err = w.files.encrypt(data); err != nil {
			return nil, err
		}
		// This may be the only copy, so a wrong recipient would lose it for good.
		if opened {
			if _, err := age.Decrypt(bytes.NewReader(data), w.files.identities...); err != nil {
				return nil, errOtherRecipients
			}
		}
	}
	// A process that was frozen past its lock must not put back what another removed.
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := w.files.put(ctx, n.text, data); err != nil {
		return nil, err
	}
	sum := sha256.Sum256(data)
	return sum[:], w.files.verifyChecksum(ctx, n.text, sum[:])
}

// patch returns a file's compressed content with its events amended.
func (w *Rewriter) patch(ctx context.Context, n fileName, old []byte, recorded bool) (data []byte, changed bool, err error) {
	file := &Store{objectStore: memoryFile{data: old}, identities: w.files.identities}
	var ids []string
	before := &fileVerifier{acceptUnknownKey: acceptAny, onEvent: func(e *event.Event) error {
		ids = append(ids, e.EventID)
		return nil
	}}
	if err := file.checkFile(ctx, n, before); err != nil {
		return nil, false, err
	}
	p := &patcher{out: newEncoder()}
	if err := w.db.View(ctx, "amend archive file "+n.text, func(tx pgx.Tx) (err error) {
		if recorded {
			if root, err := tlog.TreeHash(n.end, postgres.LedgerHashes(ctx, tx)); err != nil {
				return err
			} else if root != before.after.Root {
				return corruptf("its statements are not those of the database's ledger")
			}
		}
		if err := p.begin(ctx, tx, w.keys, ids); err != nil {
			return err
		}
		return file.read(ctx, n.text, func(r io.Reader) error {
			return decode(r, func(_ int, l line) error { return p.line(ctx, tx, l) })
		})
	}); err != nil {
		return nil, false, err
	}
	if data, err = p.out.finish(); err != nil {
		return nil, false, err
	}
	// Retention will trust the new hash, so an edit that was in the file must not pass.
	after := &fileVerifier{keys: w.keys, acceptUnknownKey: acceptAny}
	if recorded {
		after.acceptUnknownKey = func(text string) bool {
			s, err := ledger.ParseStatement(text)
			return err == nil && s.Amend != nil && p.histories[s.Amend.Event] != nil && slices.Contains(p.histories[s.Amend.Event].texts, text)
		}
	}
	return data, p.changed, after.checkAs(n, bytes.NewReader(data))
}

func acceptAny(string) bool { return true }

// patcher copies the lines of a file that has passed its check.
type patcher struct {
	out        *encoder
	histories  histories
	checkpoint *ledger.Checkpoint
	// has holds the amend lines since the last event.
	has     ledger.Amendments
	changed bool
}

func (p *patcher) begin(ctx context.Context, tx pgx.Tx, keys ledger.Keys, ids []string) (err error) {
	if p.histories, err = readHistories(ctx, tx, ids); err != nil || len(p.histories) == 0 {
		return err
	}
	note, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil {
		return err
	}
	if p.checkpoint, err = keys.OpenCheckpoint(note); p.checkpoint == nil || err != nil && len(keys) > 0 {
		return corruptf("the ledger's last checkpoint: %v", err)
	}
	return nil
}

func (p *patcher) line(ctx context.Context, tx pgx.Tx, l line) error {
	if l.Amend != nil {
		s, err := ledger.ParseStatement(l.Amend.Statement.Text)
		if err != nil {
			return err
		}
		p.has = p.has.With(s.Amend)
	}
	if l.Event == nil {
		return p.out.write(l)
	}
	e, err := l.Event.Stored()
	if err != nil {
		return err
	}
	if h := p.histories[e.ID]; h != nil {
		wrote, err := h.writeAmendLines(ctx, tx, p.out, p.checkpoint, p.has)
		if err != nil {
			return err
		}
		// After a restore, the file may know of more than the database.
		for _, a := range h.sealed {
			p.has = p.has.With(a)
		}
		p.changed = h.applyTo(e, p.has) || wrote || p.changed
	}
	p.has = nil
	return p.out.write(line{Event: ledger.RecordOf(e)})
}

// fetched is a store of one file that is in memory.
type memoryFile struct {
	objectStore
	data []byte
}

func (f memoryFile) get(context.Context, string) (io.ReadCloser, error) {
	return io.NopCloser(bytes.NewReader(f.data)), nil
}

func (s *Store) readAll(ctx context.Context, name string) ([]byte, error) {
	file, err := s.get(ctx, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, corruptf("it is missing")
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(file)
}

// rebuild makes a file's content again from Postgres, which takes no identity.
// It fails with a flaw once retention has dropped one of the events.
func (a *Archiver) rebuild(ctx context.Context, n fileName) ([]byte, error) {
	previous := fileRow{End: n.first}
	if err := a.db.View(ctx, "find the file before", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT coalesce((SELECT name FROM audit.archives WHERE end_seq = $1), '')`, n.first).Scan(&previous.Name)
	}); err != nil {
		return nil, err
	}
	data, _, err := a.build(ctx, previous, n)
	return data, err
}
