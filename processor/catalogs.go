package processor

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// settleTime is how long changed files must stay as they are to be read.
const settleTime = 100 * time.Millisecond

// catalogs holds the catalogue in force, and follows its files.
type catalogs struct {
	names   []string
	monitor *monitor.Monitor
	current atomic.Pointer[enums.Catalog]

	mu    sync.Mutex
	stamp string
}

func loadCatalogs(names []string, m *monitor.Monitor) (*catalogs, error) {
	c := &catalogs{names: names, monitor: m, stamp: stampOf(names)}
	catalog, err := enums.Load(names...)
	c.current.Store(catalog)
	return c, err
}

// stampOf changes when a file does. A built-in name adds nothing to it.
func stampOf(names []string) string {
	var stamp strings.Builder
	for _, name := range names {
		if info, err := os.Stat(name); err == nil {
			fmt.Fprintln(&stamp, name, info.Size(), info.ModTime().UnixNano())
		}
	}
	return stamp.String()
}

// reload reads the files if they have changed. A broken one leaves the old
// catalogue in force.
func (c *catalogs) reload(anyway bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	stamp := stampOf(c.names)
	if stamp == c.stamp && !anyway {
		return
	}
	// A file that is still being written may be valid, and too short.
	time.Sleep(settleTime)
	if stamp != stampOf(c.names) {
		return
	}
	c.stamp = stamp
	catalog, err := enums.Load(c.names...)
	if err != nil {
		c.monitor.CatalogStale.Set(1)
		c.monitor.Log.Error("the catalogue is broken, and the last good one stays in force", "error", err.Error())
		return
	}
	c.current.Store(catalog)
	c.monitor.CatalogStale.Set(0)
	c.monitor.Log.Info("reloaded the catalogue", "digest", catalog.Digest())
}

// keepCatalogs returns the job that reloads the catalogue and mirrors it into
// the lookup tables.
func (p *processor) keepCatalogs(loop *monitor.Loop) func(context.Context) error {
	return func(ctx context.Context) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		saved := ""
		return loop.Every(ctx, 500*time.Millisecond, bounded(func(ctx context.Context) error {
			select {
			case <-hangups:
				p.catalogs.reload(true)
			default:
				p.catalogs.reload(false)
			}
			catalog := p.catalogs.current.Load()
			if catalog.Digest() == saved {
				return nil
			}
			if err := p.store.SaveCatalog(ctx, lookupTables(catalog)); err != nil {
				return err
			}
			saved = catalog.Digest()
			return nil
		}))
	}
}

func lookupTables(c *enums.Catalog) (tables postgres.Catalog) {
	types := func(types []enums.Type) (entries []postgres.CatalogEntry) {
		for _, t := range types {
			entries = append(entries, postgres.CatalogEntry{Name: t.Name, Description: t.Description, Aliases: t.Aliases, NeedsID: t.NeedsID})
		}
		return entries
	}
	tables.SourceTypes, tables.TargetTypes = types(c.SourceTypes()), types(c.TargetTypes())
	for _, k := range c.AttributeKeys() {
		tables.AttributeKeys = append(tables.AttributeKeys, postgres.CatalogEntry{Name: k.Name, Description: k.Description, Aliases: k.Aliases})
	}
	for _, a := range c.Actions() {
		tables.Actions = append(tables.Actions, postgres.CatalogEntry{
			Name: a.Name, Description: a.Description, Aliases: a.Aliases, Category: a.Category, Severity: a.Severity,
			Sentence: a.Sentence, Targets: a.Targets, RequiredDetail: a.RequiredDetail,
		})
	}
	return tables
}
