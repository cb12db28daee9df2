// Package lake keeps the sealed events in an Apache Iceberg table, finds them there, and holds
// them to the ledger. docs/lake.md describes the table.
//
// The table follows the ledger. Each commit has the rows of some more statements together with the
// position after them, so a process may end at any moment, and no event is lost or repeated.
package lake

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Lake is the lake that the settings name.
type Lake struct {
	settings *config.Settings
	db       *postgres.Store
	store    *iceberg.Lake
	log      *slog.Logger
	watchdog watchdog
	limits   limits
}

// Open returns the lake. It reads nothing yet, and needs no key. db may be nil for a caller that only reads.
func Open(s *config.Settings, db *postgres.Store, log *slog.Logger) (*Lake, error) {
	store, err := iceberg.Open(s, db)
	if err != nil {
		return nil, err
	}
	return &Lake{settings: s, db: db, store: store, log: log, limits: defaultLimits}, nil
}

// Read returns the table as it is now, and writes nothing. It fails with iceberg.ErrNoTable before the first sync.
func (l *Lake) Read(ctx context.Context) (*iceberg.Table, error) {
	var id uuid.UUID
	if l.db != nil {
		// Not every role may read audit.installation, and a checkpoint names the ledger too.
		if err := l.db.View(ctx, "read the last checkpoint", func(tx pgx.Tx) error {
			note, err := postgres.LastCheckpoint(ctx, tx)
			if c, _ := ledger.Keys(nil).OpenCheckpoint(note); c != nil {
				id = c.Ledger
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return l.store.Read(ctx, id)
}

func (l *Lake) ledgerID(ctx context.Context) (id uuid.UUID, err error) {
	err = l.db.View(ctx, "read the ledger's id", func(tx pgx.Tx) (err error) {
		id, err = postgres.LedgerID(ctx, tx)
		return err
	})
	return id, err
}

// positionProperty names the table property that has the Position, as JSON.
const positionProperty = "auditsink.position"

const positionVersion = 1

// Position says how much of the ledger a table has taken in. It is not signed, so Root is to be
// compared with the ledger. A row may already show an amend statement that is sealed after Size, and
// a row that a later lakeDrop statement covers may already be absent.
type Position struct {
	Version int       `json:"version"`
	Size    int64     `json:"size"`
	Root    tlog.Hash `json:"root"`
	// Eras are the resume statements among the first Size.
	Eras []Era `json:"eras,omitempty"`
	// Unarchived counts the events that the table never had, because retention had dropped them unarchived.
	Unarchived int64 `json:"unarchived,omitempty"`
	// Amended has, for each month with amended rows, a size of the ledger that includes their statements.
	Amended map[string]int64 `json:"amended,omitempty"`
	// ErasedIn is the last version of the table whose forerunners may hold something erased, and
	// Erasure a random text that tells it from that version of another lake.
	ErasedIn int64  `json:"erasedIn,omitempty"`
	Erasure  string `json:"erasure,omitempty"`
}

// Era is where a resume statement began an era.
type Era struct {
	Number int   `json:"era"`
	Kept   int64 `json:"kept"`
}

// PositionOf returns a table's position. That of a new table is the empty ledger.
func PositionOf(t *iceberg.Table) (Position, error) {
	p := Position{Version: positionVersion, Root: new(ledger.Tree).Root(), Amended: map[string]int64{}}
	text, found := t.Properties[positionProperty]
	if !found && len(t.Files) == 0 {
		return p, nil
	}
	err := json.Unmarshal([]byte(text), &p)
	if p.Version > positionVersion {
		return p, fmt.Errorf("the lake's position: %w", ledger.ErrNewerFormat)
	}
	if err != nil || p.Size < 0 || p.Amended == nil {
		return p, fmt.Errorf("%w: its property %s is missing or malformed", iceberg.ErrDamaged, positionProperty)
	}
	return p, nil
}

func (p Position) String() string {
	text, _ := json.Marshal(p) // numbers and text always encode
	return string(text)
}
