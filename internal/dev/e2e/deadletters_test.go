package e2e

import (
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

type listedLetter struct{ RecordID, Reason, State string }

func listLetters(t *testing.T, d *rig.Deployment, flags ...string) []listedLetter {
	t.Helper()
	return jsonLines[listedLetter](t, d.Run(append([]string{"dead-letters", "list", "--json"}, flags...)...))
}

func ownEvents(d *rig.Deployment) string {
	return strings.Join(rig.Column[string](d, `SELECT concat_ws(' ', source_id, action, detail->>'count')
		FROM audit.events WHERE service = 'auditsink' ORDER BY event_time, event_id`), "; ")
}

func TestDeadLettersAreListedShownAndDiscarded(t *testing.T) {
	d := deploy(t, rig.Config{Env: []string{"AUDITSINK_OPERATOR=ops"}})
	d.Start()
	rig.Contains(t, d.Run("dead-letters", "list"), "No dead letters")
	const junk = "junk \x1b[2J\u009b"
	forged := raw(`{"version":1,"event":{"action":"AUDITSINK_FORGED"}}`).On(0).Refused("impersonation", "auditsink-mac")
	forged.Topic = d.Internal
	places := d.Send(
		d.Command(added("FROZEN")).Header("origin", "cards").Refused("unknown_action", "action"),
		raw(junk).Refused("bad_framing", ""), forged)
	d.Verify()
	unknown, unframed := places[0].String(), places[1].String()

	rig.Contains(t, d.Run("dead-letters", "list"), unknown, unframed, "1 waiting: bad_framing", "not in the catalogue")
	rig.Equal(t, "listed with a limit", len(listLetters(t, d, "--limit=2")), 2)
	rig.Equal(t, "listed by topic", len(listLetters(t, d, "--topic="+d.Internal)), 1)
	byReason := listLetters(t, d, "--reason=unknown_action")
	if len(byReason) != 1 {
		t.Fatalf("listed %v, want the one unknown action", byReason)
	}

	shown := d.Run("dead-letters", "show", unknown)
	rig.Contains(t, shown, `"action": "FROZEN"`, `"reason": "unknown_action"`, `"value": "cards"`)
	rig.Equal(t, "shown by id", d.Run("dead-letters", "show", byReason[0].RecordID), shown)
	rig.Contains(t, d.Run("dead-letters", "show", unframed), `junk \u001b[2J\u009b`)
	rig.Equal(t, "raw value", d.Run("dead-letters", "show", "--raw", unframed), junk)
	fails(t, d.Try("", "dead-letters", "show", d.Commands[0]+"/0/99"), 1, "no such dead letter")
	fails(t, d.Try("", "dead-letters", "show", "nonsense"), 2, "TOPIC/PARTITION/OFFSET")

	fails(t, d.Try("", "dead-letters", "discard"), 2, "say which")
	rig.Contains(t, d.Run("dead-letters", "discard", unframed), "Discarded 1 ")
	rig.Contains(t, d.Run("dead-letters", "discard", unframed), "Discarded 0 ")
	rig.Equal(t, "discarded", len(listLetters(t, d, "--state=discarded")), 1)

	// Nothing was mended, and a discarded letter is not among all.
	again := d.Try("", "dead-letters", "retry", "--all")
	fails(t, again, 1, "says why")
	rig.Contains(t, again.Stdout, "0 landed, 0 were duplicates, 2 were refused again")
	rig.Equal(t, "own events", d.Verify().OwnEvents, 6)
	rig.Equal(t, "own events", ownEvents(d), strings.Repeat("ops AUDITSINK_DEAD_LETTER_VIEWED; ", 4)+"ops AUDITSINK_DEAD_LETTERS_DISCARDED 1; ops AUDITSINK_DEAD_LETTERS_RETRIED 2")
}

// shipEarly sends junk, n commands whose action the catalogue lacks, and more such.
func shipEarly(d *rig.Deployment, n int, more ...content) {
	records := all(raw("junk").Refused("bad_framing", ""))
	for i := range n {
		c := added("FROZEN")
		if i%2 == 0 {
			c.ID = "" // only its place identifies it
		}
		more = append(more, c)
	}
	for _, c := range more {
		records = append(records, d.Command(c).Refused("unknown_action", "action"))
	}
	d.Send(records...)
	d.Verify()
}

func TestARetryLandsEachEventOnceThoughRunTwice(t *testing.T) {
	d := deploy(t, rig.Config{})
	file := catalogFile(t, "OTHER")
	d.Start("--catalog=bank," + file)
	twice := added("FROZEN")
	shipEarly(d, 10, twice, twice)

	writeFile(t, file, catalogWith("FROZEN"))
	groups := d.Run("dead-letters", "list", "--groups")
	rig.Contains(t, groups, "FROZEN", "bad_framing")
	largest := "--in-group=" + strings.Fields(strings.Split(groups, "\n")[1])[0]
	fails(t, d.Try("", "dead-letters", "discard", "--all", "--in-group="), 2, "must not be empty")
	rig.Contains(t, d.Run("dead-letters", "retry", largest), "11 landed, 1 were duplicates, 0 were refused again")
	rig.Contains(t, d.Run("dead-letters", "retry", largest), "Queued 0 ")
	d.Input.Retried("unknown_action")
	d.Send(d.Command(twice)) // the service sends one again, too
	rig.Equal(t, "events", d.Verify().Events, 11)
	rig.Equal(t, "still waiting", len(listLetters(t, d)), 1)
}

func TestARetryLandsEachEventOnceThoughKilledHalfway(t *testing.T) {
	d := deploy(t, rig.Config{})
	file := catalogFile(t, "OTHER")
	flags := []string{"--catalog=bank," + file, "--instance-id=one", "--batch-records=20"}
	retry := []string{"dead-letters", "retry", "--reason=unknown_action"}
	inState := func(state string) int {
		return rig.Value[int](d, `SELECT count(*) FROM audit.dead_letters WHERE reason = 'unknown_action' AND state = $1`, state)
	}
	const n = 200
	instance := d.Start(flags...)
	shipEarly(d, n)
	instance.Stop()
	writeFile(t, file, catalogWith("FROZEN"))

	// The command dies inside its transaction.
	release := hold(t, d, `LOCK audit.outbox IN EXCLUSIVE MODE`)
	command := d.Spawn(retry...)
	awaitBlocked(d)
	command.Kill()
	release()

	// It dies while it waits for the results, and is run once more.
	command = d.Spawn(retry...)
	command.AwaitLog("Queued 200 ")
	command.Kill()
	rig.Contains(t, d.Run(append(retry, "--wait=0")...), "Queued 200 ")
	rig.Equal(t, "retrying", inState("retrying"), n)

	// The instance dies when it gets to the letter in the middle.
	release = hold(t, d, `SELECT FROM audit.dead_letters WHERE record_id = (SELECT (request->>'retry')::uuid
		FROM audit.outbox WHERE request ? 'retry' ORDER BY id OFFSET 100 LIMIT 1) FOR UPDATE`)
	instance = d.Launch(flags...)
	awaitBlocked(d)
	instance.Kill()
	release()
	if landed := inState("landed"); landed == 0 || landed == n {
		t.Fatalf("%d of %d had landed: the kill was not halfway", landed, n)
	}

	d.Launch(flags...)
	d.Run(retry...)
	d.Input.Retried("unknown_action")
	rig.Equal(t, "events", d.Verify().Events, n)
	rig.Equal(t, "landed", inState("landed"), n)
}
