package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/ops/alerts"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/postgres"
)

type alertsCmd struct {
	Test  alertsTestCmd  `cmd:"" help:"Show what rules would have fired on the stored events. It stores no alert, and sends none."`
	Check alertsCheckCmd `cmd:"" help:"Load rules as run would, and list them or report the first error. It needs no database."`
	Show  alertsShowCmd  `cmd:"" help:"Print a built-in set of rules, to start your own from."`
}

// rulesArg is embedded in the commands that take rules.
type rulesArg struct {
	Rules []string `arg:"" optional:"" help:"Built-in names and files, such as bank,my.yaml. If none, those of --alert-rules."`
}

// load reads the rules in the configured catalogue. It leaves their names in Rules.
func (a *rulesArg) load(s *config.Settings) (*alerting.Set, error) {
	names, err := filter.Split("rules", a.Rules)
	if a.Rules = names; len(names) == 0 {
		a.Rules = s.Alerts.Rules
	}
	if err != nil || len(a.Rules) == 0 {
		return nil, exitError{exitUsage, errors.New("say which rules: a built-in name such as bank, or a file")}
	}
	catalog, err := enums.Load(s.Ingest.Catalogs...)
	if err != nil {
		return nil, err
	}
	set, err := alerting.Load(a.Rules, catalog)
	if err == nil {
		warn(set.Warnings...)
	}
	return set, err
}

type alertsCheckCmd struct{ rulesArg }

func (c *alertsCheckCmd) Run(s *config.Settings) error {
	set, err := c.load(s)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "RULE\tKIND\tSEVERITY\tTITLE")
	for _, r := range set.Rules {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", r.Name, r.Kind, r.Severity, terminal.Printable(r.Title))
	}
	_, _ = fmt.Fprintf(table, "digest: %s\n", set.Digest)
	return table.Flush()
}

type alertsShowCmd struct {
	Name string `arg:"" default:"bank" help:"bank, platform or auditsink (default: ${default})."`
}

func (c *alertsShowCmd) Run() error {
	text, err := alerting.Builtin(c.Name)
	if err == nil {
		_, err = os.Stdout.Write(text)
	}
	return err
}

type alertsTestCmd struct {
	rulesArg
	From   filter.Time `default:"30d" placeholder:"TIME" help:"Event times from this one on: RFC 3339, a date in UTC, or a time ago. ${default} if unset."`
	To     filter.Time `placeholder:"TIME" help:"Event times before this one."`
	Format string      `default:"table" enum:"table,json,jsonl,csv" help:"One of ${enum}. If unset, the one that the name of --output ends in, or else table."`
	JSON   bool        `help:"The same as --format json."`
	Limit  int         `default:"10000" placeholder:"N" help:"The most alerts to list, or 0 for all. All are counted. ${default} if unset."`
	Output string      `short:"o" placeholder:"FILE" help:"Where to write. The file appears only once it is whole. Standard output if unset."`

	SkipLate bool `help:"Leave out the events that came later than --alert-lateness allows, as the live rules do."`
	operatorFlag
}

func (c *alertsTestCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	period := filter.Filter{Range: filter.Range{From: c.From, To: c.To}}
	format, err := (&queryCmd{Format: c.Format, JSON: c.JSON, Output: c.Output}).format(line)
	if err = errors.Join(err, period.Check()); c.Limit < 0 {
		err = errors.New("--limit must not be negative")
	}
	if err != nil {
		return exitError{exitUsage, err}
	}
	set, invalid := c.load(s)
	if _, usage := errors.AsType[exitError](invalid); usage {
		return invalid
	}
	var result *alerts.Replayed
	err = withStore(ctx, s, func(store *postgres.Store) error {
		if invalid != nil {
			if set, invalid = c.loadAsRecorded(ctx, s, store, invalid); invalid != nil {
				return nil
			}
		}
		if err := c.record(ctx, store, set, period.Values()); err != nil {
			return err
		}
		result, err = alerts.Replay{
			Rules: set, Lateness: s.Alerts.Lateness, WithLate: !c.SkipLate,
			From: c.From.Time, To: c.To.Time, Lead: max(s.Ingest.MaxEventLead, time.Second), Limit: c.Limit,
		}.Run(ctx, store)
		return err
	})
	if err = errors.Join(invalid, err); err != nil {
		return err
	}
	if err := writeAtomically(c.Output, func(out io.Writer) error {
		if format == "json" {
			return terminal.WriteJSON(out, result, "")
		}
		return export.WriteAlerts(out, format, result.Alerts)
	}); err != nil {
		return err
	}
	_, _ = fmt.Fprintln(os.Stderr, c.summarise(set, result))
	return nil
}

// loadAsRecorded serves an operator whose --catalog is not the installation's, as it need not be for a
// search either. If it is the installation's, the error of loading the rules in it stands.
func (c *alertsTestCmd) loadAsRecorded(ctx context.Context, s *config.Settings, store *postgres.Store, invalid error) (*alerting.Set, error) {
	configured, err := enums.Load(s.Ingest.Catalogs...)
	if err != nil {
		return nil, invalid
	}
	recorded, err := query.Reader{Store: store}.Catalog(ctx)
	if err != nil || recorded.Digest == "" || recorded.Digest == configured.Digest() {
		return nil, errors.Join(invalid, err)
	}
	vocabulary, err := store.Vocabulary(ctx, new(filter.Filter))
	if err != nil {
		return nil, err
	}
	warn("--catalog is not the catalogue that the installation runs with, so the rules are read in the words that the database has")
	return alerting.LoadIn(c.Rules, vocabulary)
}

// record notes the read. A rule tells which events match it, so the record has each condition.
func (c *alertsTestCmd) record(ctx context.Context, store *postgres.Store, set *alerting.Set, parameters url.Values) error {
	parameters["rules"] = c.Rules
	for _, r := range set.Rules {
		for _, condition := range []*filter.Selection{r.When, r.Then} {
			if condition != nil {
				parameters.Add("q", condition.Meant.Query)
			}
		}
	}
	access := query.CommandAccess(c.actor(), "alerts test", "EVENTS", parameters)
	access.Detail["rulesDigest"] = set.Digest
	_, err := access.RecordCommand(ctx, store, query.Counted, os.Stderr)
	return err
}

func (c *alertsTestCmd) summarise(set *alerting.Set, result *alerts.Replayed) string {
	var counts []string
	for _, r := range set.Rules {
		if n := result.ByRule[r.Name]; n > 0 {
			counts = append(counts, fmt.Sprintf("%s %d", r.Name, n))
		}
	}
	text := "No alert would have fired."
	if result.Total > 0 {
		text = fmt.Sprintf("Alerts that would have fired: %d (%s).", result.Total, strings.Join(counts, ", "))
	}
	if len(result.Alerts) < result.Total {
		text += fmt.Sprintf(" These are the first %d; --limit 0 gives all.", len(result.Alerts))
	}
	if result.Late > 0 && c.SkipLate {
		text += fmt.Sprintf(" Matching events that were left out, as they came too late for live rules: %d.", result.Late)
	} else if result.Late > 0 {
		text += fmt.Sprintf(" Matching events that came too late for live rules: %d. They count here, unless you add --skip-late.", result.Late)
	}
	return text
}
