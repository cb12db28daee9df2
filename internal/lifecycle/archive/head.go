package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"strings"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// An era's head is a signed note that names its last file. Without it, an
// archive that has lost its last files would look like one that is behind.

const (
	headFormat   = "auditsink-archive/v1/%s\n%s\n"
	maxHeadBytes = 64 << 10
)

var (
	headPattern = regexp.MustCompile(`^(\d{4,9})\.head$`)
	headText    = regexp.MustCompile(`^auditsink-archive/v1/[0-9a-f-]{36}\n(\S+)\n$`)
)

func headName(era int) string { return fmt.Sprintf("%04d.head", era) }

// readAtMost reads the start of a small file.
func (s *Store) readAtMost(ctx context.Context, name string, limit int64) ([]byte, error) {
	file, err := s.get(ctx, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, corruptf("it is missing")
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, limit))
}

// peekHead returns the file that an era's head names, or the zero name. It checks no signature,
// as the head may be by a key that is retired. So it is for doubting the database, and not the store.
func (s *Store) peekHead(ctx context.Context, era int) (last fileName, err error) {
	signed, err := s.readAtMost(ctx, headName(era), maxHeadBytes)
	if err != nil && !isCorrupt(err) {
		return last, err
	}
	if lines := strings.SplitN(string(signed), "\n", 3); len(lines) == 3 {
		last, _ = parseName(lines[1])
	}
	return last, nil
}

// readHead returns the file that a head names.
func (s *Store) readHead(ctx context.Context, keys ledger.Keys, head string) (last fileName, err error) {
	signed, err := s.readAtMost(ctx, head, maxHeadBytes)
	if err != nil {
		return last, err
	}
	if opened, err := note.Open(signed, note.VerifierList(keys...)); err == nil {
		if m := headText.FindStringSubmatch(opened.Text); m != nil {
			if last, ok := parseName(m[1]); ok && headName(last.era) == head {
				return last, nil
			}
		}
	}
	return last, corruptf("it was changed, or is not signed by any of the given keys")
}

// advanceHead signs and writes a head that names last, unless the present head is further on.
// That happens between a restore of the database and `ledger resume`, when the store has files
// that the database no longer knows.
func (a *Archiver) advanceHead(ctx context.Context, ledgerID uuid.UUID, last fileName) error {
	current, err := a.files.readHead(ctx, a.keys, headName(last.era))
	if err != nil && !isCorrupt(err) || err == nil && current.end > last.end {
		return err
	}
	signed, err := a.signer.SignNote(fmt.Sprintf(headFormat, ledgerID, last))
	if err != nil {
		return err
	}
	return a.files.put(ctx, headName(last.era), signed)
}
