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

// rewrite applies the sealed amend statements to one file, and returns the SHA-256 of the
// resulting bytes. recorded says whether the file has a row in audit.archives.
//
// A kill leaves either the old file or the new one. The next attempt can start from either,
// because it verifies the file's content and ignores the hash in its row.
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
	// If this process was frozen until its lock expired, writing now could restore a value
	// that another process has removed since.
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
	// Retention will trust the new hash, so the result is verified again. In a recorded file,
	// an amend line with an unknown key is accepted only if the database has its statement.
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

// patcher copies the lines of a verified file, amending its events on the way.
type patcher struct {
	out        *encoder
	histories  histories
	checkpoint *ledger.Checkpoint
	// has holds the statements of the amend lines read since the last event.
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
		// After a restore the file may have amend lines that the database has lost, so both
		// sets are applied.
		for _, a := range h.sealed {
			p.has = p.has.With(a)
		}
		p.changed = h.applyTo(e, p.has) || wrote || p.changed
	}
	p.has = nil
	return p.out.write(line{Event: ledger.RecordOf(e)})
}

// memoryFile is a store whose get returns one file from memory. Its other methods must not be
// called.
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

// rebuild builds a file's content again from Postgres, which needs no key to decrypt the old
// file. It returns a corruptFileError if retention has dropped one of the file's events.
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
