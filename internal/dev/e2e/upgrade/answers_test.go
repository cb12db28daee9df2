package upgrade

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// answers holds what commands and the API have said, decoded, by the question.
type answers map[string]any

// ask puts the same questions to whichever binary is in use. It takes the
// release's answers, if it has them, to go on with a cursor that the release gave.
func (h *history) ask(earlier answers) answers {
	h.t.Helper()
	all := answers{}
	h.askCommands(all)
	h.askAPI(all, earlier)
	return all
}

func (h *history) askCommands(all answers) {
	questions := [][]string{
		{"query", "--format=jsonl"},
		{"query", "--format=json", "--field-keys=", "--entity=CUSTOMER/cust-1"},
		// Given the archive, main adds the dropped events that release 6819828 left out.
		{"decrypt", "--from=2000-01-01", "--archive-url="},
		{"prove", "--from=2000-01-01", "--archive-url="},
		{"dead-letters", "list", "--json", "--state=waiting,retrying,landed,duplicate,discarded,erased"},
		{"token", "list", "--json"},
		{"retention", "hold", "list", "--all"},
	}
	for _, what := range []string{"junk", "sealed", "conflict", "erased", "retry on the topic"} {
		questions = append(questions, []string{"dead-letters", "show", h.letters[what]})
	}
	for _, args := range questions {
		all[strings.Join(args, " ")] = h.decodeJSON(h.Run(args...))
	}
	for _, topic := range []string{"events", "latest"} {
		// Partitions come in any order, and compaction may run at any time.
		last := object{}
		for _, record := range h.decodeJSON(h.Run("tail", topic, "--no-follow")) {
			last[fmt.Sprint(record.(object)["key"])] = record
		}
		all["tail "+topic] = last
	}
	all["query as CSV"] = h.decodeCSV(h.Run("query", "--format=csv"))
	all["ledger checkpoint"] = h.Run("ledger", "checkpoint")
	for what, args := range h.evidence() {
		var report struct{ Events, Expired int }
		h.Must(json.Unmarshal([]byte(h.Run(append(args, "--json")...)), &report))
		all["verify "+what] = report
	}
}

// evidence returns the command lines that verify each kind of it.
func (h *history) evidence() map[string][]string {
	saved := "--checkpoint=" + h.path("checkpoint.txt")
	return map[string][]string{
		"the database": h.verifyArgs(saved),
		"the archive":  h.verifyArgs(saved, "--archive", h.path("archive")),
		"the bundle":   h.verifyArgs("--bundle", h.path("bundle.jsonl")),
	}
}

func (h *history) askAPI(all, earlier answers) {
	server := h.Spawn("serve")
	server.AwaitReady()
	defer server.Stop()
	get := func(token, path string) []any {
		status, body := server.GetAs(h.tokens[token], "/api/v1/"+path)
		if status != http.StatusOK {
			h.t.Fatalf("GET %s as %s: status %d: %s", path, token, status, body)
		}
		return h.decodeJSON(body)
	}
	// A cursor must go on working, but a new one need not look the same.
	page := func(token, path string) (cursor any) {
		values := get(token, path)
		fields := values[0].(object)
		cursor = fields["nextCursor"]
		delete(fields, "nextCursor")
		all["GET "+path+" as "+token] = values
		return cursor
	}

	cursor := page("viewer", "events?limit=5")
	if earlier != nil {
		cursor = earlier["cursor"]
	}
	all["cursor"] = cursor
	page("viewer", "events?limit=1000&cursor="+url.QueryEscape(fmt.Sprint(cursor)))
	page("admin", "events?limit=1000")
	page("admin", "dead-letters")

	paths := []string{"me", "export?format=jsonl", "dead-letters/" + h.letterID("junk"), "dead-letters/" + h.letterID("conflict")}
	for _, what := range []string{"encrypted", "signed"} {
		paths = append(paths, "events/"+h.commands[what].eventID, "events/"+h.commands[what].eventID+"/proof")
	}
	for _, what := range []string{"redacted", "corrected", "voided"} {
		path := "events/" + h.commands[what].eventID
		paths = append(paths, path)
		// Release 6819828 picks a stamp that need not cover the amendment, which main must not repeat.
		all["GET "+path+"/proof"] = slices.DeleteFunc(get("admin", path+"/proof"), func(line any) bool { return line.(object)["stamp"] != nil })
	}
	for _, path := range paths {
		all["GET "+path] = get("admin", path)
	}
	status, _ := server.GetAs(h.tokens["revoked"], "/api/v1/me")
	rig.Equal(h.t, "the status for a revoked token", status, http.StatusUnauthorized)
}

func (h *history) letterID(what string) string {
	h.t.Helper()
	return rig.Value[string](h.Deployment, `SELECT record_id::text FROM audit.dead_letters`+atPlace, h.letters[what])
}

// decodeJSON takes one value or more.
func (s *site) decodeJSON(text string) (values []any) {
	s.t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	for {
		var value any
		err := decoder.Decode(&value)
		if errors.Is(err, io.EOF) && len(values) > 0 {
			return values
		}
		if err != nil {
			s.t.Fatalf("want JSON: %v\n%s", err, text)
		}
		values = append(values, value)
	}
}

// decodeCSV returns each row by the names of its columns.
func (s *site) decodeCSV(text string) (rows []any) {
	s.t.Helper()
	lines, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll()
	s.Must(err)
	for _, line := range lines[1:] {
		row := object{}
		for i, name := range lines[0] {
			row[name] = line[i]
		}
		rows = append(rows, row)
	}
	return rows
}

// userMaps are the fields whose keys are a producer's data, so that one more is a change.
var userMaps = []string{"detail", "extra", "sourceMetaAttributes", "targetMetaAttributes"}

// difference names the first place where after does not say what before said,
// or is empty. A later version may add fields of its own.
func difference(path string, before, after any) string {
	switch before := before.(type) {
	case object:
		after, ok := after.(object)
		if !ok || slices.Contains(userMaps, path[strings.LastIndexByte(path, '.')+1:]) && len(after) != len(before) {
			break
		}
		for _, key := range slices.Sorted(maps.Keys(before)) {
			if _, found := after[key]; !found {
				return path + "." + key + " is gone"
			}
			if d := difference(path+"."+key, before[key], after[key]); d != "" {
				return d
			}
		}
		return ""
	case []any:
		after, ok := after.([]any)
		if !ok || len(after) != len(before) {
			break
		}
		for i := range before {
			if d := difference(fmt.Sprintf("%s[%d]", path, i), before[i], after[i]); d != "" {
				return d
			}
		}
		return ""
	default:
		// Nobody signed the release's own events, and their sentences now say so. Some had no sentence of their own.
		if text, _ := after.(string); strings.HasSuffix(path, ".sentence") && strings.Contains(text, "(not verified)") {
			return ""
		}
		// Why a record cannot be decoded is worked out anew, and is text for people.
		if before == after || strings.HasSuffix(path, ".undecodable") && after != "" {
			return ""
		}
	}
	return fmt.Sprintf("%s was %.500s, and is %.500s", path, fmt.Sprintf("%#v", before), fmt.Sprintf("%#v", after))
}

func TestOnlyAnAddedFieldIsNoDifference(t *testing.T) {
	s := &site{t: t}
	const before = `{"id": 1, "note": null, "tags": ["a"], "detail": {"k": "v"}}`
	for after, want := range map[string]string{
		`{"id": 1, "note": null, "tags": ["a"], "detail": {"k": "v"}, "new": 2}`: "",
		`{"id": "1", "note": null, "tags": ["a"], "detail": {"k": "v"}}`:         "[0].id was",
		`{"id": 1, "tags": ["a"], "detail": {"k": "v"}}`:                         "[0].note is gone",
		`{"id": 1, "note": {}, "tags": ["a"], "detail": {"k": "v"}}`:             "[0].note was",
		`{"id": 1, "note": null, "tags": ["a", "b"], "detail": {"k": "v"}}`:      "[0].tags was",
		`{"id": 1, "note": null, "tags": ["a"], "detail": {"k": "v", "l": "w"}}`: "[0].detail was",
	} {
		if got := difference("", s.decodeJSON(before), s.decodeJSON(after)); !strings.HasPrefix(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", after, got, want)
		}
	}
}
