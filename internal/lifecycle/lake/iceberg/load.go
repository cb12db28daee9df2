package iceberg

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/platform/objects"
)

// Load returns the current version for a process that writes. It creates the table in an empty
// store, brings the row and the hint up to date after a restore or a kill, and follows a move.
func (l *Lake) Load(ctx context.Context, ledgerID uuid.UUID) (t *Table, err error) {
	if l.db == nil {
		return nil, errNoDatabase
	} else if ledgerID == uuid.Nil {
		return nil, errors.New("the ledger has no id")
	}
	if l.last.Load() == nil {
		if row, err := l.readRow(ctx); err != nil {
			return nil, err
		} else if row == "" {
			if err := l.announce(ctx); err != nil {
				return nil, err
			}
		}
	}
	for range attempts {
		if t, err = l.load(ctx, ledgerID); !errors.Is(err, ErrConflict) {
			break
		}
	}
	return t, err
}

func (l *Lake) load(ctx context.Context, ledgerID uuid.UUID) (*Table, error) {
	t, p, err := l.read(ctx, ledgerID)
	if errors.Is(err, ErrNoTable) {
		return l.create(ctx, p.row, ledgerID)
	} else if err != nil {
		return nil, err
	}
	var notices []string
	if p.row != l.Files.URL()+"/"+t.name {
		if err := l.swap(ctx, p.row, t); err != nil {
			return nil, err
		}
		if t.Version > 1 && nameInRow(p.row) != t.name {
			notices = append(notices, fmt.Sprintf("the catalogue did not name the lake's newest version, as after a restore of Postgres: it now names version %d", t.Version))
		}
	}
	if p.hint != t.name {
		if err := l.writeHint(ctx, t.name); err != nil {
			return nil, err
		}
	}
	if from := t.Location; from != l.Files.URL() {
		if t, err = t.Begin().Commit(ctx); err != nil {
			return nil, err
		}
		notices = append(notices, fmt.Sprintf("the lake has moved from %q to %q: if a copy is left there, delete it, as no erasure reaches it", from, t.Location))
	}
	t.Notices = notices
	return t, nil
}

// refuseIfLost keeps a missing mount from passing for a lake that was emptied on purpose.
func (l *Lake) refuseIfLost(ctx context.Context, row string) error {
	if row == "" {
		return nil
	}
	alone, err := l.mayAloneHaveEvents(ctx)
	if err != nil || !alone {
		return err
	}
	return fmt.Errorf("%w: %s is empty, but there was a lake at %q, which may alone have events that retention has dropped: "+
		"mount it, move its files here or correct --lake-url; to give it up, run `auditsink lake forget`", ErrLost, l.Files.URL(), locationInRow(row))
}

func (l *Lake) create(ctx context.Context, row string, ledgerID uuid.UUID) (*Table, error) {
	if err := l.refuseIfLost(ctx, row); err != nil {
		return nil, err
	}
	none := &Table{Store: l.Files, LedgerID: ledgerID, lake: l, id: uuid.New(), row: row}
	t, err := none.Begin().Commit(ctx)
	if err != nil || row == "" {
		return t, err
	}
	advice := "if a mount is missing, stop and mount it"
	if from := locationInRow(row); from != t.Location {
		advice = fmt.Sprintf("if the lake that was at %q still exists, delete it, as no erasure reaches it", from)
	}
	t.Notices = []string{t.Location + " is empty, and is filled anew: " + advice}
	return t, nil
}

// writeHint looks at the row afterwards, because a process that was frozen may just have put an
// older hint over a newer one.
func (l *Lake) writeHint(ctx context.Context, name string) error {
	for range attempts {
		if err := objects.Write(ctx, l.Files, hintName, func(w io.Writer) error {
			_, err := io.WriteString(w, strings.TrimSuffix(path.Base(name), metadataSuffix))
			return err
		}); err != nil {
			return err
		}
		row, err := l.readRow(ctx)
		newer := nameInRow(row)
		if err != nil || row != l.Files.URL()+"/"+newer || !isOwn(newer, metadataSuffix) || versionOf(newer) <= versionOf(name) {
			return err
		}
		name = newer
	}
	return nil
}

// Check returns what Load would, and writes nothing. Where Load would create the table, the error
// is ErrNoTable.
func (l *Lake) Check(ctx context.Context, ledgerID uuid.UUID) (*Table, error) {
	t, p, err := l.read(ctx, ledgerID)
	if errors.Is(err, ErrNoTable) {
		if err := l.refuseIfLost(ctx, p.row); err != nil {
			return nil, err
		}
	}
	return t, err
}

// ErrAstray means that an engine would not find the lake's current version.
var ErrAstray = errors.New("engines do not read the lake's current version")

// CheckPointers fails with ErrAstray unless the catalogue's row, the hint and the table's own
// paths all lead to the files that Read finds. The hint may be one commit behind, as it is for a
// moment in each.
func (l *Lake) CheckPointers(ctx context.Context) (err error) {
	var before pointers
	for range attempts {
		t, p, failure := l.read(ctx, uuid.Nil)
		if failure != nil {
			return failure
		}
		var problem string
		switch {
		case t.Location != l.Files.URL():
			problem = fmt.Sprintf("its files are said to be under %q", t.Location)
		case l.db != nil && p.row != t.url(t.name):
			problem = fmt.Sprintf("the catalogue names %q", p.row)
		case p.hint != t.name && (versionOf(p.hint) != t.Version-1 || !p.has(p.hint)):
			problem = hintName + " is missing or stale"
		default:
			return nil
		}
		err = fmt.Errorf("%w: %s: run `auditsink lake sync`", ErrAstray, problem)
		if p.row == before.row && p.hint == before.hint {
			break
		}
		before = p
	}
	return err
}
