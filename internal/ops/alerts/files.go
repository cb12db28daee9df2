package alerts

import (
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/alerting"
)

// Load reads the rules of the settings, in the words of their catalogue.
func Load(s *config.Settings) (*alerting.Set, error) {
	catalog, err := enums.Load(s.Ingest.Catalogs...)
	if err != nil {
		return nil, err
	}
	return alerting.Load(s.Alerts.Rules, catalog)
}

// files reads the rules again when they or the catalogue change, and on SIGHUP.
type files struct {
	settings *config.Settings
	names    []string
	versions string
	hangups  chan os.Signal
}

func newFiles(s *config.Settings) *files {
	return &files{settings: s, names: slices.Concat(s.Alerts.Rules, s.Ingest.Catalogs)}
}

// read gives the job the rules, unless they are broken.
func (f *files) read(j *job) error {
	f.versions = config.FileVersions(f.names)
	rules, err := Load(f.settings)
	if err != nil {
		return err
	}
	for _, warning := range rules.Warnings {
		j.log.Warn(warning)
	}
	j.use(rules)
	return nil
}

func (f *files) reload(j *job) {
	if f.hangups == nil {
		f.hangups = make(chan os.Signal, 1)
		signal.Notify(f.hangups, syscall.SIGHUP)
	}
	hangup := len(f.hangups) > 0
	if !config.ShouldReload(f.names, f.versions, hangup) {
		return
	}
	if hangup {
		<-f.hangups
	}
	if err := f.read(j); err != nil {
		j.metrics.stale.Set(1)
		j.log.Error("the alert rules are broken, and the last good ones stay in force", "error", err.Error())
		return
	}
	if hangup {
		j.loadedAt = time.Time{} // so that an operator can choose between two instances' rules
	}
	j.metrics.stale.Set(0)
	j.log.Info("reloaded the alert rules", "rules", len(j.rules.Rules), "digest", j.rules.Digest)
}
