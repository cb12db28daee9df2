package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// asJSON returns a command for `auditsink produce`.
func asJSON(c content) string {
	return fmt.Sprintf(`{"eventId":%q,"source":{"sourceType":%q,"sourceId":%q},"action":%q,"target":{"targetType":%q,"targetId":%q},"eventTime":%q}`,
		c.ID, c.SourceType, c.SourceID, c.Action, c.TargetType, c.TargetID, c.Time.Format(time.RFC3339Nano))
}

// expectProduced tells the checker of what `auditsink produce` has sent.
func expectProduced(t *testing.T, d *rig.Deployment, events ...content) {
	t.Helper()
	records := d.Read(d.Commands[0])
	rig.Equal(t, "records produced", len(records), len(events))
	for _, r := range records {
		for _, c := range events {
			if strings.Contains(string(r.Value), c.ID) {
				d.Input.Add(r, checker.Want{Event: &c})
			}
		}
	}
}

func TestProduceAndTail(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start()
	follower := d.Spawn("tail", "events")
	older, newer, other := viewed(func(c *content) { c.Time = moment }), rig.Viewed("acc-1"), rig.Viewed("acc-2")

	file := filepath.Join(t.TempDir(), "commands.json")
	writeFile(t, file, "\ufeff[\r\n"+asJSON(newer)+",\r\n"+asJSON(other)+"\r\n]\r\n")
	rig.Contains(t, d.Run("produce", file), "sent 2 commands")
	d.Drain()
	rig.Contains(t, d.Try("\n"+asJSON(older)+"\n", "produce").Stdout, "sent 1 command")
	writeFile(t, file, asJSON(other)+"\n{\"action\": oops}\n")
	fails(t, d.Try("", "produce", file), 1, "commands.json:2")
	fails(t, d.Try(asJSON(other), "produce", "--topic", d.Events), 2, "only auditsink itself writes to "+d.Events)
	expectProduced(t, d, older, newer, other)
	d.Send(raw("junk").Refused("bad_framing", ""))
	rig.Equal(t, "events", d.Verify().Events, 3)

	type line struct {
		Key, ValueText string
		Value          struct{ EventID, Category string }
	}
	for topic, want := range map[string][]string{
		"commands":     {"junk", older.ID, newer.ID, other.ID},
		"events":       {older.ID + " " + older.ID + " access", newer.ID + " access", other.ID + " access"},
		"latest":       {"ACCOUNT/acc-1 " + newer.ID, "ACCOUNT/acc-2 " + other.ID},
		"dead-letters": {"junk"},
	} {
		var got []string
		for _, l := range jsonLines[line](t, d.Run("tail", topic, "--no-follow")) {
			got = append(got, strings.Join([]string{l.Key, l.Value.EventID, l.Value.Category, l.ValueText}, " "))
		}
		rig.Equal(t, "lines of "+topic, len(got), len(want))
		rig.Contains(t, strings.Join(got, "\n"), want...)
	}
	rig.Contains(t, d.Run("tail", d.DeadLetters, "-n", "1"), "auditsink-reason", "bad_framing")
	fails(t, d.Try("", "tail", d.Group+".absent"), 1, d.Group+".absent")
	fails(t, d.Try("", "tail", "commands", "-n", "1", "--json", "--command-topics", d.Commands[0]+",second"), 0, "Showing only "+d.Commands[0], "second")
	follower.AwaitLog(older.ID)
	follower.Stop()
}

func TestGeneratedTrafficLandsOnceThoughSentTwice(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start()
	d.Run("produce", "--generate=500", "--seed=7", "--span=48h", "--until="+moment.Format(time.RFC3339))
	rig.Contains(t, d.Run("produce", "--generate=500", "--seed=7", "--span=2d", "--to="+moment.Format(time.RFC3339), "--json"), `{"sent":500,`)
	d.Drain()
	rig.Equal(t, "events, duplicates and dead letters", rig.Value[string](d, `SELECT concat_ws(' ', (SELECT count(*) FROM audit.events),
		(SELECT count(*) FROM audit.duplicates), (SELECT count(*) FROM audit.dead_letters))`), "500 500 0")
	rig.Equal(t, "records on the events topic", len(d.Read(d.Events)), 500)
}

// runWith runs a command with more variables.
func runWith(t *testing.T, d *rig.Deployment, variables []string, args ...string) rig.Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), d.Config.Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, d.Config.Binary, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = devstack.Environ(append(d.Env(), variables...)...), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() < 0 {
		t.Fatalf("auditsink %v: %v\n%s", args, err, &stderr)
	}
	return rig.Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

func TestAMisspeltVariableStopsACommandBeforeItWrites(t *testing.T) {
	d := deploy(t, rig.Config{})
	const migrated = `SELECT to_regnamespace('audit') IS NOT NULL`
	variables := []string{"AUDITSINK_CATALOGUE=mine.yaml", "AUDITSINK_COLOUR=blue", "AUDITSINK_LOG_LEVEL=ERROR"}
	for _, command := range []string{"run", "migrate"} {
		fails(t, runWith(t, d, variables, command), 2, "AUDITSINK_CATALOGUE", "AUDITSINK_CATALOG?", "--ignore-variables")
	}
	rig.Equal(t, "migrated", rig.Value[bool](d, migrated), false)

	fails(t, runWith(t, d, variables, "migrate", "--ignore-variables=AUDITSINK_CATALOGUE"), 0, "WARN", "AUDITSINK_CATALOGUE", "AUDITSINK_COLOUR")
	rig.Equal(t, "migrated", rig.Value[bool](d, migrated), true)

	broken := append(variables, "AUDITSINK_WORKERS=many", "AUDITSINK_CONFIG=absent.yaml")
	for words, flags := range map[string]string{
		"version": "--version", "help": "--help", "help run": "run --help", "token help": "token --help",
		"help retention hold add": "retention hold add --help", "help version": "version --help",
	} {
		rig.Equal(t, words, runWith(t, d, broken, strings.Fields(words)...), rig.Result{Stdout: d.Run(strings.Fields(flags)...)})
	}
	fails(t, d.Try("", "help", "qeury"), 2, `did you mean "query"`)
}

// This installs what is committed, so it also notices a file that never was.
func TestTheBinaryInstalledFromACloneDoesTheMainJob(t *testing.T) {
	t.Parallel()
	clone, bin := t.TempDir(), t.TempDir()
	checkout, err := filepath.Abs("../../..")
	if err != nil {
		t.Fatal(err)
	}
	for _, words := range [][]string{{"git", "clone", "--quiet", "--depth=1", "file://" + checkout, "."}, {"go", "install", "./cmd/auditsink"}} {
		cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
		cmd.Dir, cmd.Env = clone, append(os.Environ(), "GOBIN="+bin)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", words, err, out)
		}
	}
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}

	d := rig.New(t, rig.Config{Binary: filepath.Join(bin, "auditsink")})
	instance := d.Start()
	c := rig.Viewed("acc-1")
	rig.Contains(t, d.Try(asJSON(c), "produce").Stdout, "sent 1 command")
	expectProduced(t, d, c)
	d.Must(d.Stream(t.Context(), d.Traffic(1, 500)))
	rig.Equal(t, "sent", d.Verify().Sent, 501)
	instance.Stop()
}
