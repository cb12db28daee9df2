package processor

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/sink/postgres"
)

// followCatalog returns the job that reloads the catalogue and mirrors it into
// the lookup tables.
func (p *processor) followCatalog(loop *monitor.Loop) func(context.Context) error {
	return func(ctx context.Context) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		saved := ""
		var indexed *enums.Catalog
		return loop.Every(ctx, 500*time.Millisecond, consumer.WithStepTimeout(func(ctx context.Context) error {
			select {
			case <-hangups:
				p.rules.Reload(true)
				saved = "" // the tables may have been edited
			default:
				p.rules.Reload(false)
			}
			catalog := p.rules.Catalog()
			if catalog != indexed {
				if err := p.store.SaveIndexedKeys(ctx, catalog.IndexedKeys()); err != nil {
					return err
				}
				indexed = catalog
			}
			if catalog.Digest() == saved {
				return nil
			}
			by := event.Actor{Type: "INSTANCE", ID: p.settings.Kafka.InstanceID}
			edited, err := p.store.SaveCatalog(ctx, lookupTables(catalog), by)
			if err != nil {
				return err
			}
			if edited {
				p.monitor.Log.Warn("the catalogue's tables were not as an instance had saved them, so readers may have been shown wrong sentences; " +
					"they are rewritten, and the event AUDITSINK_CATALOG_RESTORED records that")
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
	byTarget := map[string]map[string]postgres.TargetRule{}
	for _, r := range c.TargetRules() {
		if byTarget[r.Action] == nil {
			byTarget[r.Action] = map[string]postgres.TargetRule{}
		}
		byTarget[r.Action][r.Target] = postgres.TargetRule{Sentences: r.Sentences, RequiredDetail: r.RequiredDetail, DetailTypes: r.DetailTypes}
	}
	for _, a := range c.Actions() {
		tables.Actions = append(tables.Actions, postgres.CatalogEntry{
			Name: a.Name, Description: a.Description, Aliases: a.Aliases, Category: a.Category, Severity: a.Severity,
			Sentence: a.Sentence, Targets: a.Targets, RequiredDetail: a.RequiredDetail, ByTarget: byTarget[a.Name], OCSFType: c.OCSFType(a.Name),
		})
	}
	tables.Digest = c.Digest()
	return tables
}
