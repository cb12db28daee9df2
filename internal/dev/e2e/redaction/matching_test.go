package redaction_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestAnErasureTakesOnePersonsValuesAndRespectsHolds(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	s.start()
	refused := func(customer, account string, detail checker.Map) rig.Record {
		c := rig.Viewed(account)
		c.SourceID, c.Action, c.Detail = customer, "NO_SUCH_ACTION", detail
		return s.Command(c).Refused("unknown_action", "")
	}
	places := s.Send(
		refused("42", "acc-1", checker.Map{"phone": "her-number"}),
		refused("7", "42", checker.Map{"phone": "account-holder"}),
		refused("8", "acc-8", checker.Map{"amount": "42", "phone": "payer"}),
		junk("line 42: somebody's-text"),
	)
	doubtful := fmt.Sprintf("%s/0/%d", s.Commands[0], places[3].Offset)
	free, held, frozen := withEmail("42", "ada@example.com"), withEmail("42", "held@example.com"), withEmail("42", "frozen@example.com")
	held.TargetID, frozen.TargetID = "acc-held", "acc-frozen"
	s.store(free, held, frozen)
	s.Run("retention", "hold", "add", "--target-id=acc-held", "--reason=an audit")
	s.Run("retention", "hold", "add", "--target-id=acc-frozen", "--reason=a lawsuit", "--stop-erasure")
	s.Run("query", "--detail=email=ada@example.com")
	s.Run("query", "--entity=ACCOUNT/42")
	s.archive()
	search := rig.Value[string](s.Deployment, `SELECT event_id::text FROM audit.events WHERE detail ->> 'filter' LIKE '%ada@%'`)
	earlier := s.Run("prove", "--event", search)

	t.Log("a dry run names the holds and the doubtful letter, in text and in JSON")
	person := s.redactArgs("--person=CUSTOMER/42")
	s.expect(1, append(person, "--dry-run"), "Would change 2 of 3 matching events, and 1 dead letters", "search text of 1 recorded reads",
		`hold 1 ("an audit") is crossed`, `hold 2 ("a lawsuit") stops the erasure of 1 events`, "- event "+frozen.ID, "- dead letter "+doubtful)
	var plan struct {
		DoubtfulDeadLetters []struct{ DeadLetter string }
		Holds               []struct{ ID int }
		Stopped             []struct{ Event string }
	}
	s.Must(json.Unmarshal([]byte(s.Try("", append(person, "--dry-run", "--json")...).Stdout), &plan))
	if len(plan.DoubtfulDeadLetters) != 1 || len(plan.Holds) != 2 || len(plan.Stopped) != 1 || plan.Stopped[0].Event != frozen.ID {
		t.Errorf("the plan in JSON is %+v", plan)
	}

	t.Log("all but what is stopped or doubtful goes")
	s.expect(1, person, "Changed 2 of 3", "hold release")
	s.assertErased("ada@example.com", "held@example.com", "her-number")
	s.assertSQL(`SELECT detail ->> 'email' = 'frozen@example.com' FROM audit.events WHERE event_id = $1`, frozen.ID)
	s.assertSQL(`SELECT count(value) = 3 FROM audit.dead_letters`)
	s.assertSQL(`SELECT detail ->> 'holds' = '1' FROM audit.events WHERE action = 'AUDITSINK_EVENT_REDACTED' AND target_id = $1`, held.ID)
	s.assertSQL(`SELECT source_id <> '' AND detail ->> 'status' = '200' AND redacted = '{detail.filter}' FROM audit.events WHERE event_id = $1`, search)

	t.Log("then the rest, and a recorded read by its id")
	s.Run("retention", "hold", "release", "2", "--reason=settled")
	s.Drain()
	s.expect(0, append(person, "--dead-letter", doubtful), "Changed 1 of 3 matching events, and 1 dead letters")
	s.Run(s.redactArgs("--event", rig.Value[string](s.Deployment, `SELECT event_id::text FROM audit.events WHERE detail ->> 'filter' LIKE '%ACCOUNT/42%'`))...)
	s.assertErased("frozen@example.com", "somebody's-text", "entity=ACCOUNT/42")
	s.assertFoundIn("dead_letters", "account-holder")
	s.assertFoundIn("dead_letters", "payer")

	s.archive()
	s.Run("reconcile")
	s.Run(s.verify()...)
	s.expect(0, s.verify("--archive", s.dir), "!has not followed")
	s.assertBundleVerifies(earlier)
	s.assertBundleVerifies(s.Run("prove", "--event", search))
}
