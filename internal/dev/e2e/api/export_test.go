package api

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func (w *suite) exports(t *testing.T) {
	w.Send(w.viewed(`=HYPERLINK("x")`, func(c *checker.Content) {
		c.Service, c.SourceID, c.Message = "sheet", "12345678901234567890", "入室しました, \"東京\"\n\x1b[2J"
	}))
	w.Drain()
	sheet := w.auditor.ask(t, 200, "/export?format=csv&service=sheet")
	contains(t, sheet.Header.Get("Content-Disposition"), ".csv")
	text, marked := bytes.CutPrefix(sheet.body, []byte("\ufeff"))
	equal(t, "a byte order mark, and the end", marked && bytes.HasSuffix(text, []byte(",\"none\"\r\n")), true)
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	must(t, err)
	cells := map[string]string{}
	for i, cell := range one(t, rows[1:]) {
		cells[rows[0][i]] = cell
	}
	for column, want := range map[string]string{
		"targetId": `'=HYPERLINK("x")`, "sourceId": "'12345678901234567890", "message": "入室しました, \"東京\"\n\x1b[2J",
		"action": "VIEWED", "service": "sheet", "detail": "{}", "kafkaTopic": w.Commands[0], "voided": "false",
	} {
		equal(t, column, cells[column], want)
	}

	lines := w.auditor.ask(t, 200, "/export?format=jsonl&order=asc&"+seeded)
	equal(t, "JSON Lines", w.remainingMarks(t, lines.body), "a more, b more, c none")
	empty := w.auditor.ask(t, 200, "/export?format=jsonl&targetId=nobody")
	equal(t, "an empty export", string(empty.body)+one(t, w.recordsOf(empty.Response)).Detail["events"], "0")
}

func (w *suite) remainingMarks(t *testing.T, lines []byte) string {
	var remainingMarks []string
	for line := range bytes.Lines(lines) {
		w.conforms(t, "Event", line)
		e := decode[eventBody](t, line)
		remainingMarks = append(remainingMarks, e.Target.ID+" "+e.Remaining)
	}
	return strings.Join(remainingMarks, ", ")
}

func (w *suite) queryCommand(t *testing.T) {
	run := func(flags ...string) string { return w.Run(append([]string{"query", "--operator=quinn"}, flags...)...) }
	table := run("--service=sheet", "--service=cards")
	contains(t, table, "2026-03-01T10:00:00.000Z  "+idOfA+"  SUCCESS  customer cust-1 viewed account a\n")
	equal(t, "JSON", targets(decode[page](t, []byte(run("--format=json", "--no-own", "--to=2026-04-01"))).Events), "c b a")
	equal(t, "a limit", w.remainingMarks(t, []byte(run("--format=jsonl", "--to=2026-04-01", "--limit=2"))), "c more, b more")
	run("--format=csv", "--target-id=a", "--field-keys", w.path("field.key"), "-o", w.path("a.csv"))
	file, err := os.ReadFile(w.path("a.csv"))
	must(t, err)
	equal(t, "CSV", string(file), string(w.auditor.ask(t, 200, "/export?targetId=a").body))
	w.fails(t, 2, "detail: ", "query", "--detail=email")

	unrecorded := w.Try("", "query", "--operator=quinn", "--target-id=a", "--database-url", w.analyst)
	contains(t, unrecorded.Stdout, idOfA)
	contains(t, unrecorded.Stderr, "not in the audit log")

	unlock := w.lock(t, "audit.actions")
	w.fails(t, 1, "timeout", "query", "--operator=quinn", "--format=csv", "--timeout=50ms", "-o", filepath.Join(t.TempDir(), "cut.csv"))
	unlock()
	left, err := filepath.Glob(filepath.Join(filepath.Dir(t.TempDir()), "*", "*"))
	must(t, err)
	equal(t, "files left", left, nil)

	var got []string
	for _, r := range w.records(`source_id = 'quinn'`) {
		got = append(got, r.Action+" "+r.Detail["filter"])
	}
	equal(t, "the records", got, []string{
		"EVENTS_SEARCHED service=cards&service=sheet", "EVENTS_EXPORTED own=false&to=2026-04-01T00:00:00Z",
		"EVENTS_EXPORTED to=2026-04-01T00:00:00Z", "EVENTS_EXPORTED targetId=a", "EVENTS_EXPORTED ", "EXPORT_BROKEN ",
	})
}

// brokenExports needs more data than the sockets between the two ends can hold.
func (w *suite) brokenExports(t *testing.T) {
	const bulky = "/export?format=jsonl&service=bulky"
	var records []rig.Record
	for i := range 100 {
		records = append(records, w.viewed(fmt.Sprint("bulky-", i), func(c *checker.Content) { c.Service, c.Message = "bulky", strings.Repeat("x", 100_000) }))
	}
	w.Send(records...)
	w.Drain()

	begin := func(c client) *http.Response {
		response, err := c.send(bulky)
		must(t, err)
		t.Cleanup(func() { _ = response.Body.Close() })
		equal(t, "the status", response.StatusCode, 200)
		return response
	}
	broken := func(response *http.Response, status string) {
		t.Helper()
		w.AwaitSQL(`SELECT count(*) = 2 FROM audit.events WHERE detail ->> 'requestId' = $1`, response.Header.Get("X-Request-Id"))
		both := w.recordsOf(response)
		equal(t, "the records", both[0].Action+" "+both[1].Action+" "+both[1].Detail["status"], "EVENTS_EXPORTED EXPORT_BROKEN "+status)
	}
	cut := func(response *http.Response) {
		t.Helper()
		if body, err := io.ReadAll(response.Body); err == nil || bytes.Contains(body, []byte(`"remaining":"none"`)) {
			t.Errorf("a broken export of %d bytes looks whole: %v", len(body), err)
		}
	}

	first, second := begin(w.auditor), begin(w.auditor)
	equal(t, "records before the data is read", len(w.recordsOf(first)), 1)
	w.auditor.ask(t, 429, bulky)
	w.viewer.ask(t, 200, "/events?limit=1")
	must(t, second.Body.Close())
	broken(second, "499")
	w.execute(t, `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'FETCH%' AND xact_start IS NOT NULL`)
	cut(first)
	broken(first, "503")

	impatient := w.serve("--api-write-timeout=200ms")
	defer impatient.Stop()
	stalled := begin(w.auditor.at(impatient))
	broken(stalled, "499")
	cut(stalled)
}
