package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// countByMonth is the same question for both engines, but for the table's name.
const countByMonth = `SELECT concat_ws(' ', action, CAST(month AS date), events)
	FROM (SELECT action, date_trunc('month', event_time AT TIME ZONE 'UTC') AS month, count(*) AS events FROM %s GROUP BY 1, 2) counted`

// venv has DuckDB.
const venv = ".cache/venv"

// countRuns is how often each engine is asked.
const countRuns = 3

// lake fills a lake from the stock part's database, and asks DuckDB and Postgres one question.
func (b *bench) lake(ctx context.Context) (err error) {
	if !b.filled {
		return errors.New("the stock part has left no database")
	}
	d := &deployment{bench: b, url: b.largeURL(), program: b.binary()}
	if d.conn, err = pgx.Connect(ctx, d.url); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.conn.Close(ctx)) }()
	events, err := d.count(ctx, `SELECT sum(events) FROM audit.batches`)
	if err != nil {
		return err
	}
	folder := filepath.Join(b.dir, "lake")
	synced, err := d.timeCommand(events, "lake", "sync", "--lake-url="+folder)
	if err != nil {
		return err
	}
	bytes, err := folderSize(folder)
	if err != nil {
		return err
	}
	s := section{Name: "Lake", Targets: []target{
		under("The lake, for each event", float64(bytes)/float64(events), 150, " bytes"),
		under("Peak memory of the sync", synced.PeakRSS, 256, " MB"),
		atLeast("The sync against ingestion", synced.Rate/b.long.Rate, 2, "×"),
	}}
	counts, err := d.timeCounts(ctx, folder)
	if err != nil {
		return errors.Join(err, b.report(s))
	}
	verified, err := d.timeCommand(events, "verify", "--key="+b.keyFile()+".pub", "--lake="+folder)
	if err != nil {
		return errors.Join(err, b.report(s))
	}
	commands := table{Columns: []string{"From start to exit", "Events/s", "CPU µs an event, itself", "Peak MB"}}
	commands.add("lake sync", synced.Rate, synced.CPU.Sink, synced.PeakRSS)
	commands.add("verify --lake", verified.Rate, verified.CPU.Sink, verified.PeakRSS)
	s.Tables = []table{commands, counts}
	s.Notes = []string{fmt.Sprintf("%s events, into an empty folder. Ingestion stored them at %s a second. Both engines gave the same counts.", number(float64(events)), number(b.long.Rate))}
	return b.report(s)
}

// timeCommand runs a command of auditsink's that goes through that many events.
func (d *deployment) timeCommand(events int64, args ...string) (round, error) {
	cmd, start := d.command(args...), time.Now()
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	if err := cmd.Run(); err != nil {
		return round{}, fmt.Errorf("%s: %w", args[0], err)
	}
	state := cmd.ProcessState
	r := between(measurement{at: start}, measurement{time.Now(), cpu{Sink: (state.UserTime() + state.SystemTime()).Seconds()}}, float64(events))
	if usage, ok := state.SysUsage().(*syscall.Rusage); ok {
		r.PeakRSS = float64(usage.Maxrss) * 1024 / 1e6
	}
	log.Printf("%s: %s", args[0], r)
	return r, nil
}

func folderSize(folder string) (bytes int64, err error) {
	err = filepath.WalkDir(folder, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			bytes += info.Size()
		}
		return err
	})
	return bytes, err
}

// timeCounts asks each engine in turn, and fails unless they agree.
func (d *deployment) timeCounts(ctx context.Context, folder string) (table, error) {
	t := table{Columns: []string{"Milliseconds for a count by action and month", "Median", "Slowest"}}
	var answers [2][]string
	var times [2][]float64
	for range countRuns {
		for i, ask := range []func() ([]string, error){
			func() ([]string, error) { return askDuckDB(ctx, folder) },
			func() ([]string, error) {
				rows, _ := d.conn.Query(ctx, fmt.Sprintf(countByMonth, "audit.events"))
				return pgx.CollectRows(rows, pgx.RowTo[string])
			},
		} {
			start := time.Now()
			lines, err := ask()
			if err != nil {
				return t, err
			}
			times[i] = append(times[i], millis(time.Since(start)))
			// Own events of the last moments may not be sealed.
			answers[i] = slices.DeleteFunc(slices.Sorted(slices.Values(lines)), func(line string) bool { return strings.HasPrefix(line, "AUDITSINK_") })
		}
		if len(answers[0]) == 0 || !slices.Equal(answers[0], answers[1]) {
			return t, fmt.Errorf("DuckDB counts %q, and Postgres %q", answers[0], answers[1])
		}
	}
	for i, name := range []string{"DuckDB, with its start", "Postgres"} {
		t.add(name, median(times[i]), slices.Max(times[i]))
	}
	return t, nil
}

func askDuckDB(ctx context.Context, folder string) ([]string, error) {
	script := "SET autoinstall_known_extensions = false;"
	for _, name := range []string{"avro", "iceberg"} {
		files, _ := filepath.Glob(venv + "/lib/*/site-packages/duckdb_extension_" + name + "/extensions/*/*")
		if len(files) != 1 {
			return nil, errors.New("DuckDB is not in " + venv + ", where make bench installs it")
		}
		script += "LOAD '" + files[0] + "';"
	}
	cmd := exec.CommandContext(ctx, venv+"/bin/duckdb", "-list", "-noheader", "-c", script+fmt.Sprintf(countByMonth, "iceberg_scan(getenv('LAKE'))")) //nolint:gosec // our own files
	cmd.Env, cmd.Stderr = append(os.Environ(), "LAKE="+folder), os.Stderr
	out, err := cmd.Output()
	return strings.Split(strings.TrimSpace(string(out)), "\n"), err
}
