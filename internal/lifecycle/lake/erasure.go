package lake

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

// Copies are what one file under the lake's URL has of some erased events.
type Copies struct {
	Name string
	// Current is set if the table uses the file. Version is set if this is an older version of it in a bucket.
	Current bool
	Version string
	Found   map[uuid.UUID][]*event.Event
	// Err is why the file could not be searched.
	Err error
}

// IsStranger reports whether the file is outside the table's folders, where no sync deletes it.
func (c *Copies) IsStranger() bool {
	return !strings.HasPrefix(c.Name, "data/") && !strings.HasPrefix(c.Name, "metadata/")
}

// Inspect looks for events in every file under the lake's URL, whether the table uses it or not, and
// in a bucket's older versions. wanted has each event's time, which is zero if it is not known. The
// result has only the files that have one of them, or that could not be searched. It is complete
// but for older versions, or unfinished uploads, if the error says that those are hidden.
func Inspect(ctx context.Context, t *iceberg.Table, wanted map[uuid.UUID]time.Time) (all []*Copies, _ error) {
	months := map[string]bool{}
	for _, at := range wanted {
		months[monthName(at)] = true
	}
	// The months of the table's own files are known by their folders.
	mayHave := func(name string) bool {
		month := path.Base(path.Dir(name))
		_, err := time.Parse("2006-01", month)
		return err != nil || months[month] || months[monthName(time.Time{})]
	}
	add := func(c *Copies) {
		if len(c.Found) > 0 || c.Err != nil {
			all = append(all, c)
		}
	}

	listed, err := t.Store.List(ctx, "")
	if err != nil {
		return nil, err
	}
	for _, o := range listed {
		c := &Copies{Name: o.Name, Current: t.Uses(o.Name)}
		if holdsNoValue(o.Name) || o.Size == 0 || c.Current && !mayHave(o.Name) {
			continue
		}
		c.Err = readStored(ctx, t.Store, o.Name, func(f *rows.File) error { return c.search(ctx, f, wanted) })
		// A partial file that is newer than the table is of a commit in progress, which starts from this version.
		inProgress := c.Err != nil && strings.HasPrefix(path.Base(o.Name), ".") && o.Modified.After(t.Committed)
		if !inProgress && !errors.Is(c.Err, fs.ErrNotExist) {
			add(c)
		}
	}

	older, versionsErr := t.Store.OlderVersions(ctx, "")
	for _, name := range slices.Sorted(maps.Keys(older)) {
		if holdsNoValue(name) || !mayHave(name) {
			continue
		}
		for _, id := range older[name] {
			c := &Copies{Name: name, Version: id}
			if c.Err = c.searchVersion(ctx, t.Store, wanted); !errors.Is(c.Err, fs.ErrNotExist) {
				add(c)
			}
		}
	}
	uploads, uploadsErr := t.Store.Uploads(ctx)
	for _, u := range uploads {
		if mayHave(u.Name) && !u.Started.After(t.Committed) {
			add(&Copies{Name: u.Name, Err: errors.New("its upload was never finished")})
		}
	}
	for _, err := range []error{ctx.Err(), versionsErr, uploadsErr} {
		if err != nil && !errors.Is(err, objects.ErrVersionsHidden) && !errors.Is(err, objects.ErrUploadsHidden) {
			return nil, err
		}
	}
	return all, errors.Join(versionsErr, uploadsErr)
}

// holdsNoValue reports whether a file is Iceberg's metadata, which has no statistics of what can be
// erased, or a file manager's.
func holdsNoValue(name string) bool {
	return strings.HasPrefix(name, "metadata/") && !strings.Contains(name, ".parquet") || path.Base(name) == ".DS_Store"
}

func readStored(ctx context.Context, store objects.Store, name string, fn func(*rows.File) error) error {
	stored, err := store.OpenAt(ctx, name)
	if err != nil {
		return err
	}
	defer func() { _ = stored.Close() }() // it was only read
	file, err := rows.Open(stored, stored.Size())
	if err != nil {
		return err
	}
	return fn(file)
}

func (c *Copies) searchVersion(ctx context.Context, store objects.Store, wanted map[uuid.UUID]time.Time) error {
	body, err := store.GetVersion(ctx, c.Name, c.Version)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }() // it was only read
	data, err := io.ReadAll(body)
	if err != nil {
		return fmt.Errorf("read it: %w", err)
	}
	file, err := rows.Open(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return err
	}
	return c.search(ctx, file, wanted)
}

// search reads the ids first, since most files have none of the events.
func (c *Copies) search(ctx context.Context, f *rows.File, wanted map[uuid.UUID]time.Time) error {
	var has bool
	if err := f.Each(ctx, func(r rows.Row) error {
		_, found := wanted[r.ID]
		has = has || found
		return nil
	}, "event_id"); err != nil || !has {
		return err
	}
	c.Found = map[uuid.UUID][]*event.Event{}
	return f.Each(ctx, func(r rows.Row) error {
		if _, found := wanted[r.ID]; found {
			c.Found[r.ID] = append(c.Found[r.ID], r.Event)
		}
		return nil
	})
}
