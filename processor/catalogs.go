package processor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// settleTime is how long changed files must stay as they are to be read.
const settleTime = 100 * time.Millisecond

// catalogs holds the catalogue and the producers in force, and follows their files.
type catalogs struct {
	monitor   *monitor.Monitor
	mu        sync.Mutex
	policy    followed[protect.Policy]
	producers followed[origin.Producers]
}

// followed is something that is read again when its files change.
type followed[T any] struct {
	what  string
	load  func() (*T, error)
	files func() []string
	// about is what the log says of it.
	about   func(*T) []any
	current atomic.Pointer[T]
	stamp   string
	broken  bool
}

func loadCatalogs(s *config.Settings, m *monitor.Monitor) (*catalogs, error) {
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return nil, err
	}
	c := &catalogs{monitor: m}
	c.policy = followed[protect.Policy]{
		what:  "catalogue",
		load:  func() (*protect.Policy, error) { return protect.Load(s.Ingest.Catalogs, keys) },
		files: func() []string { return s.Ingest.Catalogs },
		about: func(p *protect.Policy) []any { return []any{"digest", p.Digest()} },
	}
	c.producers = followed[origin.Producers]{
		what: "producers file",
		load: func() (*origin.Producers, error) { return origin.Load(s.Ingest.Producers, s.Topics.Commands) },
		files: func() []string {
			files := []string{s.Ingest.Producers}
			if p := c.producers.current.Load(); p != nil {
				files = append(files, p.KeyFiles()...)
			}
			return files
		},
		about: func(p *origin.Producers) []any { return []any{"services", len(p.Describe())} },
	}
	return c, errors.Join(c.policy.read(), c.producers.read())
}

func (f *followed[T]) read() error {
	files := f.files()
	f.stamp = stampOf(files)
	value, err := f.load()
	if f.broken = err != nil; f.broken {
		return err
	}
	f.current.Store(value)
	// It may name other files now, which is no reason to read it again.
	if stamp := stampOf(f.files()); stampOf(files) == f.stamp {
		f.stamp = stamp
	}
	return nil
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

// reload reads the files that have changed. A broken one leaves the last good
// one in force.
func (c *catalogs) reload(anyway bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.policy.reload(anyway, c)
	c.producers.reload(anyway, c)
}

func (f *followed[T]) reload(anyway bool, c *catalogs) {
	stamp := stampOf(f.files())
	if stamp == f.stamp && !anyway {
		return
	}
	// A file that is still being written may be valid, and too short.
	time.Sleep(settleTime)
	if stamp != stampOf(f.files()) {
		return
	}
	err := f.read()
	if c.policy.broken || c.producers.broken {
		c.monitor.CatalogStale.Set(1)
	} else {
		c.monitor.CatalogStale.Set(0)
	}
	if err != nil {
		c.monitor.Log.Error("the "+f.what+" is broken, and the last good one stays in force", "error", err.Error())
	} else {
		c.monitor.Log.Info("reloaded the "+f.what, f.about(f.current.Load())...)
	}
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
			catalog := p.catalogs.policy.current.Load().Catalog
			if catalog.Digest() == saved {
				return nil
			}
			by := event.Actor{Type: "INSTANCE", ID: p.settings.Kafka.InstanceID}
			if err := p.store.SaveCatalog(ctx, lookupTables(catalog), by); err != nil {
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
	tables.Digest = c.Digest()
	return tables
}
