package iceberg

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// Change is the next version of a table while it is being made. It is committed once at most.
type Change struct {
	base *Table

	mu         sync.Mutex
	added      []File
	removed    map[string]bool
	properties map[string]string
	// written are the files that Abort deletes.
	written []string
}

// Begin starts the next version. Call Commit or Abort.
func (t *Table) Begin() *Change {
	c := &Change{base: t, removed: map[string]bool{}, properties: map[string]string{}}
	maps.Copy(c.properties, t.Properties)
	return c
}

func (c *Change) newName(folder, suffix string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.written = append(c.written, newName(folder, c.base.Version+1, suffix))
	return c.written[len(c.written)-1]
}

var errNoRows = errors.New("the file has no rows")

// Write streams a data file of one month into the store, and adds it. A file without rows is
// discarded. Write may be called concurrently.
func (c *Change) Write(ctx context.Context, month time.Time, write func(io.Writer) (rows.Stats, error)) (f File, err error) {
	name := c.newName(dataFolder+month.UTC().Format("2006-01")+"/", dataSuffix)
	err = objects.Write(ctx, c.base.Store, name, func(w io.Writer) error {
		stats, err := write(w)
		if err != nil {
			return err
		} else if stats.Rows == 0 {
			return errNoRows
		}
		var complete bool
		if f, complete = fileOf(name, stats); !complete || !f.isInItsMonth() || !f.Month.Equal(month) {
			return fmt.Errorf("%s lacks bounds, or has events of another month", name)
		}
		return nil
	})
	if errors.Is(err, errNoRows) {
		return File{}, nil
	} else if err != nil {
		return File{}, c.orConflict(ctx, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.added = append(c.added, f)
	return f, nil
}

// Remove takes a data file out of the table, or one that this change has added.
func (c *Change) Remove(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.removed[name] = true
}

// Set sets a property of the table, or deletes it if value is empty.
func (c *Change) Set(key, value string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.properties[key] = value; value == "" {
		delete(c.properties, key)
	}
}

// Commit makes the change the current version, or fails with ErrConflict. After any other error it
// may or may not have done so, and the next Load tells.
//
// A kill before the swap leaves files of the next version, which the first sweep by that version
// deletes. A kill after it leaves the hint behind, which the next Load repairs.
func (c *Change) Commit(ctx context.Context) (*Table, error) {
	l := c.base.lake
	if l.db == nil {
		return nil, errNoDatabase
	}
	defer c.Abort(ctx)
	t, data, err := c.writeManifests(ctx)
	if err == nil {
		err = c.checkBase(ctx)
	}
	if err != nil {
		return nil, c.orConflict(ctx, err)
	}
	// Once the metadata file exists, another process may adopt it. So from here on only the
	// current version can tell which of the files are garbage.
	written := c.written
	c.written = nil
	if err = l.Files.Put(ctx, t.name, data); err != nil {
		err = c.orConflict(ctx, err)
	} else {
		err = l.swap(ctx, c.base.row, t)
	}
	if errors.Is(err, ErrConflict) {
		c.discardIfLost(ctx, t, written)
	}
	if err != nil {
		return nil, err
	}
	kept := *t
	l.last.Store(&kept)
	if err := l.writeHint(ctx, t.name); err != nil {
		return nil, err
	}
	return t, nil
}

// writeManifests returns the next version, and its metadata file for the caller to write.
func (c *Change) writeManifests(ctx context.Context) (t *Table, data []byte, err error) {
	base, snapshotID := c.base, 1+rand.Int64N(math.MaxInt64)
	t = &Table{
		Store: base.Store, Version: base.Version + 1, LedgerID: base.LedgerID, Location: base.Store.URL(),
		Committed: time.Now().UTC().Truncate(time.Millisecond), Properties: maps.Clone(c.properties), lake: base.lake, id: base.id,
	}
	maps.Copy(t.Properties, engineProperties())
	t.Properties[formatProperty], t.Properties[ledgerProperty] = strconv.Itoa(format), t.LedgerID.String()

	changed, err := c.changedMonths(snapshotID)
	if err != nil {
		return nil, nil, err
	}
	for _, m := range base.manifests {
		if _, isChanged := changed[m.month()]; !isChanged {
			t.manifests = append(t.manifests, m)
		}
	}
	for _, month := range slices.SortedFunc(maps.Keys(changed), time.Time.Compare) {
		if len(changed[month]) == 0 {
			continue
		}
		m := &manifest{name: c.newName(metadataFolder, manifestSuffix), files: changed[month]}
		if data, m.listed, err = t.encodeManifest(m.name, snapshotID, m.files); err != nil {
			return nil, nil, fmt.Errorf("encode a manifest: %w", err)
		}
		if err := t.Store.Put(ctx, m.name, data); err != nil {
			return nil, nil, err
		}
		t.manifests = append(t.manifests, m)
	}
	t.list, t.name = c.newName(metadataFolder, listSuffix), c.newName(metadataFolder, metadataSuffix)
	t.index()
	if data, err = t.encodeList(snapshotID); err != nil {
		return nil, nil, fmt.Errorf("encode the manifest list: %w", err)
	}
	if err := t.Store.Put(ctx, t.list, data); err != nil {
		return nil, nil, err
	}

	operation := "append"
	if len(c.removed) > 0 {
		operation = "overwrite"
	}
	schema, err := json.Marshal(commentedSchema())
	if err != nil {
		return nil, nil, err
	}
	data, err = json.Marshal(t.metadata(snapshotID, operation, schema))
	return t, data, err
}

// changedMonths returns all the files of each month that needs a new manifest. After a move every
// month does, since a manifest has whole URLs.
func (c *Change) changedMonths(snapshotID int64) (map[time.Time][]File, error) {
	for i := range c.added {
		c.added[i].snapshotID = snapshotID
	}
	changed, unknown := map[time.Time][]File{}, maps.Clone(c.removed)
	all := slices.Concat(c.base.Files, c.added)
	for i, f := range all {
		if delete(unknown, f.Name); c.removed[f.Name] || i >= len(c.base.Files) || c.base.Location != c.base.Store.URL() {
			changed[f.Month] = nil
		}
	}
	if len(unknown) > 0 {
		return nil, fmt.Errorf("version %d of the lake has no file %s to remove", c.base.Version, slices.Min(slices.Collect(maps.Keys(unknown))))
	}
	for _, f := range all {
		if files, isChanged := changed[f.Month]; isChanged && !c.removed[f.Name] {
			changed[f.Month] = append(files, f)
		}
	}
	return changed, nil
}

// checkBase notices a folder that was emptied or unmounted since the table was loaded, which the
// catalogue's row does not show.
func (c *Change) checkBase(ctx context.Context) error {
	if c.base.Version == 0 {
		return nil
	}
	file, err := c.base.Store.OpenAt(ctx, c.base.name)
	if errors.Is(err, fs.ErrNotExist) {
		return ErrConflict
	} else if err != nil {
		return err
	}
	return file.Close()
}

// orConflict explains a write that failed because the winner's sweep took its partial file.
func (c *Change) orConflict(ctx context.Context, err error) error {
	if row, failure := c.base.lake.readRow(ctx); failure == nil && row != c.base.row {
		return ErrConflict
	}
	return err
}

// discardIfLost is a sweep of this change's own files.
func (c *Change) discardIfLost(ctx context.Context, lost *Table, written []string) {
	if current, err := c.base.lake.Read(ctx, lost.LedgerID); err == nil && current.Version >= lost.Version {
		c.written = slices.DeleteFunc(written, current.Uses)
	}
}

// Abort deletes what the change has written. It does nothing after Commit, so it can be deferred.
// The files of a process that was frozen may hold a value that has been erased since, so they do
// not wait for a sweep, unless the store fails.
func (c *Change) Abort(ctx context.Context) {
	if len(c.written) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	written := c.written
	c.written = nil
	for _, name := range slices.Backward(written) {
		if c.base.Store.Remove(ctx, name) != nil {
			return
		}
		older, _ := c.base.Store.OlderVersions(ctx, name)
		for _, id := range older[name] {
			_ = c.base.Store.RemoveVersion(ctx, name, id)
		}
	}
}
