package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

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
	follower.AwaitLog(older.ID)
	follower.Stop()
}

func TestGeneratedTrafficLandsOnceThoughSentTwice(t *testing.T) {
	d := deploy(t, rig.Config{})
	d.Start()
	for range 2 {
		d.Run("produce", "--generate=500", "--seed=7", "--until="+moment.Format(time.RFC3339))
	}
	d.Drain()
	rig.Equal(t, "events, duplicates and dead letters", rig.Value[string](d, `SELECT concat_ws(' ', (SELECT count(*) FROM audit.events),
		(SELECT count(*) FROM audit.duplicates), (SELECT count(*) FROM audit.dead_letters))`), "500 500 0")
	rig.Equal(t, "records on the events topic", len(d.Read(d.Events)), 500)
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
