package config

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
)

var update = flag.Bool("update", false, "rewrite the tables in docs/settings.md")

type application struct {
	Config   string
	Settings Settings `embed:""`
}

func parse(t *testing.T, yaml string, args ...string) (*Settings, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "settings.yaml")
	if err := os.WriteFile(path, []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	var app application
	if _, err := kong.Must(&app, Sources()...).Parse(append(args, "--config", path)); err != nil {
		return nil, err
	}
	return &app.Settings, app.Settings.Complete()
}

func TestAFlagBeatsAVariableBeatsTheFile(t *testing.T) {
	t.Setenv("AUDITSINK_WORKERS", "4")
	t.Setenv("AUDITSINK_GROUP", "variable")
	s, err := parse(t, "\ufeffgroup: file\r\nworkers: 3\r\nbatch_wait: 2s\r\ncreate-topics: false\r\nkafka-brokers: [a:1, ' b:2']\r\n", "--group", "flag")
	if err != nil {
		t.Fatal(err)
	}
	if s.Kafka.Group != "flag" || s.Ingest.Workers != 4 || s.Ingest.BatchWait != 2*time.Second || s.Topics.Create ||
		!slices.Equal(s.Kafka.Brokers, []string{"a:1", "b:2"}) || s.Topics.Internal != "flag.internal.v1" {
		t.Errorf("got %+v", s)
	}
}

func TestAFileThatIsPassedOverGetsAWarning(t *testing.T) {
	t.Setenv("AUDITSINK_CATALOG", "")
	t.Setenv("AUDITSINK_FIELD_KEYS", "")
	t.Setenv("AUDITSINK_GROUP", "variable")
	path := filepath.Join(t.TempDir(), "settings.yaml")
	if err := os.WriteFile(path, []byte("catalog: [bank, rules.yaml]\ngroup: file"), 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, err := kong.Must(new(application), Sources()...).Parse([]string{"--config", "first.yaml", "--config", path})
	if err != nil {
		t.Fatal(err)
	}
	if got := FileWarnings(ctx); len(got) != 2 || !strings.Contains(got[0], "only the last file") || !strings.Contains(got[1], "AUDITSINK_CATALOG is set and empty") {
		t.Errorf("got %q", got)
	}
}

func TestEmptyDocumentsInTheFileAreSkipped(t *testing.T) {
	for yaml, want := range map[string]int{"---\n# workers: 3\n": 2, "---\nworkers: 3\n---\n": 3} {
		if s, err := parse(t, yaml); err != nil || s.Ingest.Workers != want {
			t.Errorf("%q gave %+v, %v", yaml, s, err)
		}
	}
}

func TestBadSettingsNameTheCause(t *testing.T) {
	for yaml, want := range map[string]string{
		"group: a\nworkerz: 3":            `settings.yaml:2: "workerz" is no setting: did you mean workers?`,
		"catalogue: x":                    "did you mean catalog?",
		"AUDITSINK_CATALOG: x":            "did you mean catalog?",
		"brokers: x":                      "did you mean kafka-brokers?",
		"colour:":                         `"colour" is no setting`,
		"log-level: loud":                 "--log-level must be one of",
		"batch-wait: 5":                   "--batch-wait: expected a duration such as",
		"max-event-age: 600y":             "at most 292y",
		"retention: 6m":                   "no unit for months",
		"retention: 36h":                  "whole days",
		"retention: 0y":                   "whole days",
		"retention: 101y":                 "whole days",
		"group: a\ngroup: b":              "settings.yaml:2: group is set twice",
		"group: [a, b]":                   "settings.yaml:1: group takes a plain value",
		"database-password: !s3cret":      "settings.yaml:1: database-password has a value that starts with !",
		"producers: &x":                   "put it in quotes",
		"catalog: [bank, !include x]":     "put it in quotes",
		"producers: z\xfcrich":            "plain YAML in UTF-8",
		"- group":                         "settings.yaml:1: expected lines",
		"group: a\n---\nworkers: 3":       "one YAML document",
		"workers: many":                   "--workers",
		"workers: 0":                      "--workers must be above 0",
		"latest-topic: audit.events.v1":   `"audit.events.v1" is named twice`,
		"command-topics: audit.events.v1": `"audit.events.v1" is named twice`,
	} {
		if _, err := parse(t, yaml); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", yaml, err, want)
		}
	}
}

func TestTheManualListsEverySetting(t *testing.T) {
	const path, marker = "../../../docs/settings.md", "-update -->\n"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	intro, _, _ := strings.Cut(string(page), marker)
	want, group := intro+marker, ""
	for _, f := range kong.Must(new(application), Sources()...).Model.Flags {
		if f.Group == nil {
			continue
		}
		if f.Group.Title != group {
			group = f.Group.Title
			want += fmt.Sprintf("\n## %s\n\n| Flag and key | Variable | Default | Meaning |\n|---|---|---|---|\n", group)
		}
		want += fmt.Sprintf("| `%s` | `%s` | %s | %s |\n", f.Name, envName(f.Name), cmp.Or(f.Default, " "), f.Help)
	}
	if *update {
		err = os.WriteFile(path, []byte(want), 0o600)
	} else if string(page) != want {
		t.Error("docs/settings.md is out of date: run go test ./internal/platform/config -update")
	}
	if err != nil {
		t.Fatal(err)
	}
}
