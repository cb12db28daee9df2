package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/model/event"
)

// notOwn leaves out what auditsink records about itself, which is no sample.
const notOwn = `service IS DISTINCT FROM '` + event.OwnService + `'`

// demonstrate sends the samples, shows what became of them, and says what to
// try next.
func (s stack) demonstrate(ctx context.Context, file string, sent int) error {
	if err := s.process.Await(ctx, func(ctx context.Context) error { return devstack.Ready(ctx, s.httpAddr) }); err != nil {
		return err
	}
	if _, err := s.output(ctx, "produce", file); err != nil {
		return err
	}
	db, err := pgx.Connect(ctx, s.databaseURL)
	if err != nil {
		return fmt.Errorf("connect to Postgres: %w", err)
	}
	defer func() { _ = db.Close(ctx) }()

	var events, duplicates, deadLetters, targets int
	err = s.process.Await(ctx, func(ctx context.Context) error {
		err := db.QueryRow(ctx, `
			SELECT count(*), (SELECT count(*) FROM audit.duplicates), (SELECT count(*) FROM audit.dead_letters),
			       count(DISTINCT (target_type, target_id)) FILTER (WHERE target_id IS NOT NULL)
			FROM audit.events WHERE `+notOwn).Scan(&events, &duplicates, &deadLetters, &targets)
		if stored := events + duplicates + deadLetters; err == nil && stored < sent {
			return fmt.Errorf("%d of %d commands have reached Postgres", stored, sent)
		}
		return err
	})
	if err != nil {
		return err
	}
	fmt.Printf("\nSent %d commands from %s. Events: %d. Duplicates: %d. Dead letters: %d.\n",
		sent, file, events, duplicates, deadLetters)

	if err := showRows(ctx, db, "audit.events", `
		SELECT to_char(event_time, 'YYYY-MM-DD HH24:MI:SS') AS time, concat_ws('/', source_type, source_id) AS source,
		       action, concat_ws('/', target_type, target_id) AS target, detail::text
		FROM audit.events WHERE `+notOwn+` ORDER BY event_time`); err != nil {
		return err
	}
	if err := showRows(ctx, db, "audit.dead_letters", `SELECT reason, message FROM audit.dead_letters ORDER BY refused_at`); err != nil {
		return err
	}
	for _, topic := range []struct {
		name    string
		atLeast int
	}{{"audit.events.v1", events}, {"audit.latest-by-target.v1", targets}, {"audit.dead-letters.v1", deadLetters}} {
		if err := s.showTopic(ctx, topic.name, topic.atLeast); err != nil {
			return err
		}
	}
	// Generated commands are a bank's too, so a catalogue that refused every sample would refuse them all.
	if events > 0 {
		if err := s.generate(ctx, db, events+deadLetters); err != nil {
			return err
		}
	}
	if s.bankRules {
		if err := s.showAlert(ctx, db); err != nil {
			return err
		}
	}
	if s.lake != "" {
		if err := s.syncLake(ctx, db); err != nil {
			return err
		}
	}
	link, err := s.viewerLink(ctx)
	if err != nil {
		return err
	}
	s.showHints(file, link)
	return nil
}

// syncLake puts all that was sent into the lake now, which the instance would do only in a while.
func (s stack) syncLake(ctx context.Context, db *pgx.Conn) error {
	err := s.process.Await(ctx, func(ctx context.Context) error {
		var waiting bool
		err := db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.ledger_queue)`).Scan(&waiting)
		if err == nil && waiting {
			return errors.New("some events are not sealed yet")
		}
		return err
	})
	if err == nil {
		_, err = s.output(ctx, "lake", "sync")
	}
	return err
}

// showRows prints a query whose columns are all text.
func showRows(ctx context.Context, db *pgx.Conn, table, query string) error {
	rows, err := db.Query(ctx, query)
	if err != nil {
		return fmt.Errorf("read %s: %w", table, err)
	}
	defer rows.Close()
	var names []string
	for _, field := range rows.FieldDescriptions() {
		names = append(names, strings.ToUpper(field.Name))
	}
	lines := [][]string{names}
	for rows.Next() {
		var cells []string
		for _, value := range rows.RawValues() {
			cells = append(cells, string(value))
		}
		lines = append(lines, cells)
	}
	if err := rows.Err(); err != nil {
		return fmt.Errorf("read %s: %w", table, err)
	}
	return printTable("Table "+table, lines)
}

// showTopic waits for the topic, which follows Postgres by a moment.
func (s stack) showTopic(ctx context.Context, topic string, atLeast int) error {
	var lines [][]string
	err := s.process.Await(ctx, func(context.Context) error {
		records, err := s.output(ctx, "tail", topic, "--no-follow")
		if err != nil {
			return err
		}
		lines = nil
		for line := range strings.Lines(records) {
			var record struct {
				Key   string
				Value struct{ Action, EventTime, Service string }
			}
			if err := json.Unmarshal([]byte(line), &record); err != nil {
				return fmt.Errorf("read %s: %w", topic, err)
			}
			if record.Value.Service != event.OwnService {
				lines = append(lines, []string{record.Key, record.Value.Action, record.Value.EventTime})
			}
		}
		if len(lines) < atLeast {
			return fmt.Errorf("%d of %d records have reached %s", len(lines), atLeast, topic)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return printTable("Topic "+topic, append([][]string{{"KEY", "ACTION", "EVENT TIME"}}, lines...))
}

func printTable(title string, lines [][]string) error {
	fmt.Printf("\n%s\n", title)
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, cells := range lines {
		for i, cell := range cells {
			cells[i] = abbreviate(cell)
		}
		_, _ = fmt.Fprintln(out, "  "+strings.Join(cells, "\t")) // Flush reports a failure.
	}
	return out.Flush()
}

// abbreviate keeps text to one line, and control characters off the terminal.
func abbreviate(text string) string {
	const width = 110
	runes := []rune(text)
	if len(runes) > width {
		runes = append(runes[:width-1], '…')
	}
	for i, r := range runes {
		if !unicode.IsGraphic(r) {
			runes[i] = unicode.ReplacementChar
		}
	}
	return string(runes)
}

func (s stack) showHints(file, link string) {
	lakeHint := ""
	if s.lake != "" {
		lakeHint = `Or the lake, with DuckDB (docs/lake.md says how to install it):
  duckdb -c "SELECT action, count(*) AS events FROM iceberg_scan('` + s.lake + `') WHERE origin <> 'auditsink' GROUP BY 1 ORDER BY 2 DESC"

`
	}
	fmt.Printf(`
In another terminal, query the events:
  %[1]s '%[2]s'

%[10]sOr point auditsink and the examples at this stack:
  export '%[3]s'
  %[4]s produce %[5]s    # again: no event lands twice
  %[4]s tail audit.events.v1
  %[4]s dead-letters list
  %[4]s verify --key %[8]s.pub
  go run ./examples/go

Readiness  http://%[6]s/readyz
Metrics    http://%[6]s/metrics
Log        %[7]s

Open the viewer, signed in as an admin:
  %[9]s

Ctrl-C stops everything and removes the data.
`, s.psql, s.databaseURL, strings.Join(s.settings(), "' '"), s.binary, file, s.httpAddr, s.log, s.key, link, lakeHint)
}
