package validate

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

// Rules holds the catalogue and the producers file that are in force. It is safe for concurrent use.
type Rules struct {
	monitor   *monitor.Monitor
	mu        sync.Mutex
	policy    reloadable[protect.Policy]
	producers reloadable[origin.Producers]
}

// reloadable is something that is read again when its files change.
type reloadable[T any] struct {
	what  string
	load  func() (*T, error)
	files func() []string
	// logAttrs is what the log says of it.
	logAttrs func(*T) []any
	current  atomic.Pointer[T]
	versions string
	broken   bool
}

// LoadRules reads the files for the first time.
func LoadRules(s *config.Settings, m *monitor.Monitor) (*Rules, error) {
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return nil, err
	}
	c := &Rules{monitor: m}
	c.policy = reloadable[protect.Policy]{
		what:     "catalogue",
		load:     func() (*protect.Policy, error) { return protect.Load(s.Ingest.Catalogs, keys) },
		files:    func() []string { return s.Ingest.Catalogs },
		logAttrs: func(p *protect.Policy) []any { return []any{"digest", p.Digest()} },
	}
	c.producers = reloadable[origin.Producers]{
		what: "producers file",
		load: func() (*origin.Producers, error) { return origin.Load(s.Ingest.Producers, s.Topics.Commands) },
		files: func() []string {
			files := []string{s.Ingest.Producers}
			if p := c.producers.current.Load(); p != nil {
				files = append(files, p.KeyFiles()...)
			}
			return files
		},
		logAttrs: func(p *origin.Producers) []any { return []any{"services", len(p.Describe())} },
	}
	return c, errors.Join(c.policy.read(), c.producers.read())
}

func (f *reloadable[T]) read() error {
	files := f.files()
	f.versions = config.FileVersions(files)
	value, err := f.load()
	if f.broken = err != nil; f.broken {
		return err
	}
	f.current.Store(value)
	// The new content may name other key files. That alone must not count as a
	// change, unless the files that were just read have changed meanwhile.
	if versions := config.FileVersions(f.files()); config.FileVersions(files) == f.versions {
		f.versions = versions
	}
	return nil
}

// Catalog returns the catalogue in force.
func (c *Rules) Catalog() *enums.Catalog { return c.policy.current.Load().Catalog }

// Reload reads the files that have changed, or with force all of them. A broken
// one leaves the last good one in force.
func (c *Rules) Reload(force bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.policy.reload(force, c)
	c.producers.reload(force, c)
}

func (f *reloadable[T]) reload(force bool, c *Rules) {
	if !config.ShouldReload(f.files(), f.versions, force) {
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
		c.monitor.Log.Info("reloaded the "+f.what, f.logAttrs(f.current.Load())...)
	}
}
