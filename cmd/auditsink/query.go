package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// tableRows is the default limit of a table.
const tableRows = 50

type queryCmd struct {
	query.Search
	Format  string        `default:"table" enum:"table,json,jsonl,csv,ocsf" help:"One of ${enum}. With ocsf, each line is an OCSF object, for a SIEM. If unset, the one that the name of --output ends in, or else table."`
	JSON    bool          `help:"The same as --format json."`
	Limit   *int          `placeholder:"N" help:"The most events, or 0 for all. If unset, 50 in a table and all in the other formats."`
	Output  string        `short:"o" placeholder:"FILE" help:"Where to write. The file appears only once it is whole. Standard output if unset."`
	Timeout time.Duration `default:"5m" help:"How long one statement may run. 0 for no limit."`
	Follow  bool          `short:"f" help:"Show the 10 newest matches, or all since --from, and then each new one as it is stored, until Ctrl-C or --limit. JSON comes as one event a line."`
	Columns []string      `sep:"none" placeholder:"NAME,..." help:"Only these columns: those of the CSV header, detail.KEY and attribute keys."`
	Top     string        `placeholder:"FIELD" help:"In place of the events, the most frequent values of a field: a filter's name such as sourceId, detail.KEY or an attribute key. --limit then counts values, and is 10 if unset."`
	Lake    lakeFlag      `help:"Search the lake at --lake-url, which also has what Postgres has dropped. --lake URL names another."`
	operatorFlag
}

func hasFlag(line *kong.Context, name string) bool {
	return slices.ContainsFunc(line.Path, func(step *kong.Path) bool { return step.Flag != nil && step.Flag.Name == name })
}

// format returns the format that the command line asks for. A flag goes before the file's name.
func (c *queryCmd) format(line *kong.Context) (string, error) {
	given := hasFlag(line, "format")
	byName := formatOf(c.Output)
	switch {
	case given && c.JSON && !strings.HasPrefix(c.Format, "json"):
		return "", fmt.Errorf("--json and --format %s contradict each other", c.Format)
	case c.Format == ocsf.Format && (len(c.Columns) > 0 || hasFlag(line, "top")):
		return "", errors.New("--format ocsf gives whole events, so it cannot go with --columns or --top")
	case given:
		return c.Format, nil
	case c.JSON && byName != "jsonl":
		return "json", nil
	}
	return cmp.Or(byName, c.Format), nil
}

// checkFollow refuses the flags that an endless stream cannot honour.
func (c *queryCmd) checkFollow(line *kong.Context) error {
	switch {
	case !c.Follow:
	case c.Output != "" && c.Output != "-":
		return errors.New("--output writes a file once it is whole, which with --follow it never is: redirect standard output instead")
	case c.Order == "desc" && hasFlag(line, "order"):
		return errors.New("--follow gives events in the order in which they were stored, not --order desc")
	}
	return nil
}

// checkTop refuses the flags that only a list of events can honour.
func (c *queryCmd) checkTop(line *kong.Context) error {
	switch {
	case !hasFlag(line, "top"):
		return nil
	case c.Follow || len(c.Columns) > 0 || hasFlag(line, "order"):
		return errors.New("--top gives values by falling count, so it cannot go with --follow, --columns or --order")
	}
	return query.CheckName("top", c.Top)
}

// checkLake refuses the flags that only Postgres can honour.
func (c *queryCmd) checkLake(s *config.Settings, line *kong.Context) error {
	switch {
	case !c.Lake.set:
	case c.Follow:
		return errors.New("--follow gives events as Postgres stores them, so it cannot go with --lake")
	case hasFlag(line, "top"):
		return errors.New("--top cannot go with --lake: count in the lake with DuckDB, Spark or Trino")
	case s.Lake.URL == "":
		return config.Missing("lake-url")
	}
	return nil
}

func openHistory(ctx context.Context, s *config.Settings, store *postgres.Store, log *slog.Logger) (*lake.History, error) {
	l, err := lake.Open(s, store, log)
	if err != nil {
		return nil, exitError{exitUsage, err}
	}
	return l.History(ctx)
}

func (c *queryCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context, log *slog.Logger) error {
	format, err := c.format(line)
	if err != nil {
		return exitError{exitUsage, err}
	}
	job := export.Job{Search: &c.Search, Format: format, Columns: c.Columns}
	if c.Limit != nil {
		job.Limit = *c.Limit
	} else if c.Top != "" {
		job.Limit = query.TopValues
	} else if format == "table" && !c.Follow {
		job.Limit = tableRows
	}
	s.Lake.URL = cmp.Or(c.Lake.url, s.Lake.URL)
	if err := cmp.Or(c.Check(), c.checkLake(s, line), c.checkFollow(line), c.checkTop(line)); err != nil {
		return exitError{exitUsage, err}
	}
	if job.Limit < 0 || c.Timeout < 0 {
		return exitError{exitUsage, errors.New("--limit and --timeout must not be negative")}
	}
	direct, err := export.NewDirect(job, c.actor())
	if err != nil {
		return exitError{exitUsage, err}
	}
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	output := func(write func(io.Writer) error) error { return writeAtomically(c.Output, write) }
	err = withStore(ctx, s, func(store *postgres.Store) error {
		reader := query.Reader{Store: store, Timeout: c.Timeout, Keys: keys}
		switch {
		case c.Lake.set:
			history, err := openHistory(ctx, s, store, log)
			if err != nil {
				return err
			}
			direct.UseLake(history)
		case c.Follow:
			return direct.Follow(ctx, reader, os.Stdout, os.Stderr)
		case c.Top != "":
			return export.Top{Search: &c.Search, By: c.Top, Format: format, Limit: job.Limit, Operator: c.actor()}.Run(ctx, reader, output, os.Stderr)
		}
		return direct.Run(ctx, reader, output, os.Stderr)
	})
	// Only the catalogue can tell that a field is misspelt.
	if invalid, ok := errors.AsType[*filter.Error](err); ok && (invalid.Name == "top" || invalid.Name == "columns") {
		return exitError{exitUsage, err}
	}
	return err
}
