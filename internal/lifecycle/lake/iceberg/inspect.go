package iceberg

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	spec "github.com/apache/iceberg-go"
	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

// Inspection is the lake as engines find it, whoever has written it.
type Inspection struct {
	// Tables are the version that the catalogue names and, if that is another, the hint's. They are
	// only to be read. There is none if nothing can be.
	Tables []*Table
	// Problems say what is not as auditsink leaves it.
	Problems []string
	// Astray is the error of CheckPointers, if that is ErrAstray.
	Astray error

	pointers pointers
}

// Inspect is Read for a verifier. It goes on where Read refuses, so that the rows can be named which
// another engine has changed. It fails with ErrNoTable only if the catalogue has no lake either.
func (l *Lake) Inspect(ctx context.Context) (*Inspection, error) {
	for attempt := 1; ; attempt++ {
		p, err := l.readPointers(ctx)
		if err != nil {
			return nil, err
		}
		// The hint is written a moment after the row.
		if p.row != "" && p.hint != nameInRow(p.row) && attempt < attempts {
			time.Sleep(25 * time.Millisecond << min(attempt, 2))
			continue
		}
		in := &Inspection{pointers: p}
		if err = l.inspect(ctx, in); err == nil && len(in.Problems) == 0 && in.Astray == nil {
			return in, nil
		}
		// A commit and its sweep may have come between two reads.
		switch moved, failure := l.Moved(ctx, in); {
		case failure != nil:
			return nil, failure
		case !moved:
			return in, err
		case attempt >= 3*attempts:
			return nil, ErrConflict
		}
	}
}

// Moved reports whether there has been a commit since an inspection.
func (l *Lake) Moved(ctx context.Context, since *Inspection) (bool, error) {
	p, err := l.readPointers(ctx)
	return p.row != since.pointers.row || p.hint != since.pointers.hint, err
}

// note takes an error that shows tampering for a problem, and returns any other.
func (in *Inspection) note(err error) error {
	if !errors.Is(err, ErrForeign) && !errors.Is(err, ErrDamaged) {
		return err
	}
	if !slices.Contains(in.Problems, err.Error()) {
		in.Problems = append(in.Problems, err.Error())
	}
	return nil
}

func (l *Lake) inspect(ctx context.Context, in *Inspection) error {
	p := in.pointers
	switch err := l.CheckPointers(ctx); {
	case errors.Is(err, ErrAstray):
		in.Astray = err
	case !errors.Is(err, ErrNoTable) && !errors.Is(err, ErrNotALake):
		if err := in.note(err); err != nil {
			return err
		}
	case p.row == "":
		return err
	case locationInRow(p.row) != l.Files.URL():
		return fmt.Errorf("the catalogue has the lake at %q, and %s", locationInRow(p.row), err.Error())
	default:
		in.Problems = append(in.Problems, fmt.Sprintf("%v: the catalogue names %q, which is not there", ErrLost, p.row))
	}
	// DuckDB tries the hint with a v before it first.
	if name := metadataFolder + "v" + path.Base(p.hint); p.has(name) {
		_ = in.note(foreignf("DuckDB would read %s in place of the version that the hint names", name))
	}
	for _, name := range slices.Compact([]string{nameInRow(p.row), p.hint}) {
		if !p.has(name) {
			continue
		}
		t, err := l.readVersion(ctx, p, name, uuid.Nil)
		if err != nil {
			if err = in.note(err); err == nil {
				t, err = l.readLeniently(ctx, name, in)
			}
		}
		if err == nil {
			in.Tables = append(in.Tables, t)
		} else if err = in.note(err); err != nil {
			return err
		}
	}
	return nil
}

// readLeniently lists the data files of a version that Read has refused.
func (l *Lake) readLeniently(ctx context.Context, name string, in *Inspection) (*Table, error) {
	data, err := l.readAll(ctx, name)
	if err != nil {
		return nil, err
	}
	var m metadata
	if err := json.Unmarshal(data, &m); err != nil {
		return nil, fmt.Errorf("%w: %s is malformed: %w", ErrDamaged, name, err)
	}
	t := &Table{Store: l.Files, Location: m.Location, Properties: m.Properties}
	t.LedgerID, _ = uuid.Parse(m.Properties[ledgerProperty]) // Read has reported one that is malformed
	if !slices.ContainsFunc(m.Schemas, func(text json.RawMessage) bool {
		var schema *spec.Schema
		return json.Unmarshal(text, &schema) == nil && isOurSchema(schema) && schema.ID == m.CurrentSchemaID
	}) {
		_ = in.note(foreignf("%s has another schema", name))
	}
	current := slices.IndexFunc(m.Snapshots, func(s snapshot) bool { return s.ID == m.CurrentSnapshotID })
	if current < 0 {
		return t, nil
	}
	list, err := readAt(ctx, l, t, m.Snapshots[current].ManifestList, func(data []byte) ([]spec.ManifestFile, error) {
		return spec.ReadManifestList(bytes.NewReader(data))
	})
	if err != nil {
		return nil, err
	}
	for _, listed := range list {
		entries, err := readAt(ctx, l, t, listed.FilePath(), func(data []byte) ([]spec.ManifestEntry, error) {
			return spec.ReadManifest(listed, bytes.NewReader(data), true)
		})
		if err = in.note(err); err != nil {
			return nil, err
		}
		for _, entry := range entries {
			_ = in.note(t.addLeniently(entry.DataFile()))
		}
	}
	return t, nil
}

// anyNameAt is nameAt for a file of any name. It too keeps every read within the lake.
func anyNameAt(location, url string) (string, error) {
	// Spark writes file:/PATH for file:///PATH.
	short := func(url string) string { return strings.Replace(url, "file:///", "file:/", 1) }
	name, within := strings.CutPrefix(short(url), short(location)+"/")
	if !within || !fs.ValidPath(name) {
		return "", foreignf("it refers to %q", url)
	}
	return name, nil
}

func readAt[T any](ctx context.Context, l *Lake, t *Table, url string, decode func([]byte) ([]T, error)) ([]T, error) {
	name, err := anyNameAt(t.Location, url)
	if err != nil {
		return nil, err
	}
	data, err := l.readAll(ctx, name)
	if err != nil {
		return nil, err
	}
	items, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w: %s is malformed: %w", ErrDamaged, name, err)
	}
	return items, nil
}

func (t *Table) addLeniently(d spec.DataFile) error {
	if d.ContentType() != spec.EntryContentData {
		return foreignf("it has the delete file %q, by which engines leave out rows", d.FilePath())
	}
	name, err := anyNameAt(t.Location, d.FilePath())
	if err != nil {
		return err
	}
	f, _ := describe(name, d) // the verifier holds the rows to whatever bounds there are
	t.Files = append(t.Files, f)
	return nil
}

// describe returns what a manifest says of a data file, and whether that has the bounds that it must.
func describe(name string, d spec.DataFile) (_ File, complete bool) {
	var month time.Time
	switch number := d.Partition()[monthField].(type) {
	case int:
		month = monthAt(number)
	case int32:
		month = monthAt(int(number))
	}
	return fileOf(name, rows.Stats{
		Month: month, Rows: d.Count(), Bytes: d.FileSizeBytes(), Lower: d.LowerBoundValues(), Upper: d.UpperBoundValues(),
		ValueCounts: d.ValueCounts(), NullCounts: d.NullValueCounts(), SplitOffsets: d.SplitOffsets(),
	})
}
