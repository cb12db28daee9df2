package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/report"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

type reportCmd struct {
	Name string `arg:"" optional:"" help:"A report, or a file that defines one. Without it, the reports are listed."`
	filter.Range
	Person     []string      `sep:"none" aliases:"entity" placeholder:"TYPE/ID" help:"The person, for a report that is about one."`
	Set        []string      `sep:"none" placeholder:"NAME=VALUE" help:"Any other parameter of the report."`
	Query      string        `placeholder:"EXPRESSION" help:"Narrow every section to the events that match this search."`
	Format     string        `default:"html" enum:"html,csv" help:"One of ${enum}. If unset, csv if the name of --output ends so, or else html."`
	Output     string        `short:"o" placeholder:"FILE" help:"Where to write. The file appears only once it is whole. Standard output if unset."`
	Timeout    time.Duration `default:"5m" help:"How long one statement may run. 0 for no limit."`
	Definition bool          `help:"Print the report's YAML, to start your own from."`
	JSON       bool          `help:"List the reports as JSON."`
	operatorFlag
}

func (c *reportCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	set, err := report.Load(s.Reports.Paths())
	if err != nil {
		return err
	}
	definition := set[c.Name]
	switch {
	case c.Name == "" && (c.Output != "" || c.Definition):
		return exitError{exitUsage, errors.New("say which report. There are:\n" + listReports(set))}
	case c.Name == "" && c.JSON:
		return terminal.WriteJSON(os.Stdout, map[string]any{"reports": set.Sorted()}, "  ")
	case c.Name == "":
		_, err := fmt.Println(listReports(set))
		return err
	case definition != nil:
	case strings.ContainsAny(c.Name, `./\`):
		if definition, err = report.LoadFile(c.Name); err != nil {
			return err
		}
	default:
		return exitError{exitUsage, fmt.Errorf("there is no report %q. There are:\n%s", c.Name, listReports(set))}
	}
	output := func(write func(io.Writer) error) error { return writeAtomically(c.Output, write) }
	if c.Definition {
		return output(func(out io.Writer) error { _, err := out.Write(definition.Text); return err })
	}
	job, err := c.job(definition, hasFlag(line, "format"))
	if err != nil {
		return exitError{exitUsage, err}
	}
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	hidden, err := protect.HiddenFieldWarning(&filter.Filter{Entity: c.Person, Query: c.Query}, s.Ingest.Catalogs)
	if err != nil {
		return err
	} else if hidden != "" {
		warn(hidden)
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		return c.write(ctx, job, query.Reader{Store: store, Timeout: c.Timeout, Keys: keys}, output)
	})
}

// job refuses a parameter that is given twice, since the report would silently be about only one of two people.
func (c *reportCmd) job(definition *report.Definition, formatGiven bool) (*report.Job, error) {
	job := &report.Job{Definition: definition, Period: c.Range, Query: c.Query, Format: c.Format, Values: map[string]string{}, MayReadLetters: true}
	if byName := formatOf(c.Output); c.JSON || !formatGiven && strings.HasPrefix(byName, "json") {
		return nil, errors.New("a report is HTML or CSV: `auditsink query` writes JSON")
	} else if !formatGiven {
		job.Format = cmp.Or(byName, c.Format)
	}
	pairs := c.Set
	for _, person := range c.Person {
		pairs = append(pairs, report.Person+"="+person)
	}
	for _, pair := range pairs {
		name, value, found := strings.Cut(pair, "=")
		if _, twice := job.Values[name]; twice || !found {
			return nil, fmt.Errorf("give the parameter %q once, with a value", name)
		}
		job.Values[name] = value
	}
	if c.Timeout < 0 {
		return nil, errors.New("--timeout must not be negative")
	}
	err := job.Check()
	if invalid, ok := errors.AsType[*filter.Error](err); ok && invalid.Name == report.Person {
		err = fmt.Errorf("--%w", err)
	} else if ok && definition.Takes(invalid.Name) {
		err = fmt.Errorf("--set %w", err)
	}
	return job, err
}

// write records the read, and then makes the report.
func (c *reportCmd) write(ctx context.Context, job *report.Job, reader query.Reader, output func(func(io.Writer) error) error) error {
	access := query.CommandAccess(c.actor(), "report", "EVENTS", job.Asked())
	if access.Detail["report"], access.Detail["format"] = job.Name, job.Format; len(reader.Keys) > 0 {
		access.Detail["decrypting"] = "true"
	}
	recorded, err := access.RecordCommand(ctx, reader.Store, query.Exported, os.Stderr)
	if err != nil {
		return err
	}
	if recorded {
		job.Grew = func(events int) error { return access.RecordGrowth(ctx, reader.Store, events) }
	}
	if err = output(func(out io.Writer) error { return job.Run(ctx, reader, out) }); err != nil && recorded {
		return errors.Join(err, access.Record(ctx, reader.Store, query.ExportBroken, http.StatusInternalServerError))
	} else if err != nil {
		return err
	}
	for _, caveat := range job.Caveats {
		warn(terminal.Printable(caveat))
	}
	if len(job.Loadable) > 0 {
		fmt.Fprintf(os.Stderr, "To include all of %s, run `auditsink archive load` first, and make the report with a database role that may read audit.loaded_events.\n",
			strings.Join(job.Loadable, ", "))
	}
	if job.Handout != nil {
		fmt.Fprintln(os.Stderr, "Read it before you hand it over: free text may name other people, and some of what is withheld may be this person's.")
	}
	return nil
}

func listReports(set report.Set) string {
	var list strings.Builder
	table := tabwriter.NewWriter(&list, 0, 0, 2, ' ', 0)
	for _, d := range set.Sorted() {
		var needs string
		for _, name := range d.ParameterNames() {
			if name == report.Person {
				needs += " (needs --person TYPE/ID)"
			} else {
				needs += " (needs --set " + name + "=VALUE)"
			}
		}
		_, _ = fmt.Fprintf(table, "%s\t%s%s\n", d.Name, terminal.Printable(d.Title), needs)
	}
	_ = table.Flush() // a strings.Builder does not fail
	return strings.TrimSuffix(list.String(), "\n")
}
