package installations

import (
	"context"
	"errors"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// refusesEachName tries the group and each topic of production from an empty database.
func refusesEachName(t *testing.T, production *rig.Deployment) {
	t.Helper()
	staging := beside(t, production)
	refused(t, staging, []string{"--group", production.Group}, "group", "group "+production.Group+" belongs to")
	for flag, topic := range map[string]string{
		"--events-topic": production.Events, "--latest-topic": production.Latest, "--dead-letter-topic": production.DeadLetters,
		"--internal-topic": production.Internal, "--checkpoint-topic": production.Group + ".checkpoints.v1",
	} {
		refused(t, staging, []string{flag, topic}, "topic", "topic "+topic+" belongs to", flag)
	}
	assertUntouched(t, staging)
}

func TestRetentionLeavesAnotherInstallationsTopicsAlone(t *testing.T) {
	t.Parallel()
	production := deploy(t, rig.Config{})
	production.Start().Stop()
	staging := beside(t, production)
	staging.Run("migrate")
	result := staging.Try("", "retention", "run", "--retention=1d", "--dead-letter-topic", production.DeadLetters)
	rig.Equal(t, "the exit code", result.Code, 1)
	rig.Contains(t, result.Stderr, "topic "+production.DeadLetters+" belongs to")
}

// Its topics are empty and its offsets gone, as after idle weeks: only the claim is left.
func TestAnIdleInstallationKeepsItsNames(t *testing.T) {
	t.Parallel()
	production := deploy(t, rig.Config{})
	production.Start().Stop()
	deleteGroup(production)
	refusesEachName(t, production)

	t.Log("a command topic may be shared")
	production.Start()
	staging := beside(t, production)
	staging.Registry = production.Registry
	staging.Start("--command-topics", production.Commands[0])
	send(production, 3)
	production.Verify()
	staging.AwaitSQL(`SELECT (` + producersEvents + `) = 3`)
}

func TestTheReleaseKeepsItsNamesAndIsBoundAsItIsFound(t *testing.T) {
	t.Parallel()
	production := deploy(t, rig.Config{Binary: testenv.ReleaseBinary(t, release)})
	key := withKey(t, production)
	old := production.Start(key)
	send(production, 3)
	production.Send(rig.Record{Value: []byte("junk")}.Refused("bad_framing", ""))
	production.Drain()
	production.Run("dead-letters", "discard", "--all")
	production.Drain()
	refusesEachName(t, production)
	old.Stop()

	staging := beside(t, production)
	refused(t, staging, []string{"--group", production.Group}, "group", "it has offsets")

	t.Log("nor does a database with a past of its own get the group")
	staging.Config.Binary = production.Config.Binary
	old = staging.Start()
	send(staging, 1)
	staging.Verify()
	old.Stop()
	staging.Config.Binary = testenv.Binary(t)
	refused(t, staging, []string{"--group", production.Group}, "group", "it has offsets")

	production.Config.Binary = testenv.Binary(t)
	refused(t, production, nil, "key")
	refused(t, production, []string{key, "--kafka-brokers", startCluster(t, "other")[0]}, "cluster", "none of the topics")
	rig.Equal(t, "the schema's version", rig.Value[int](production, `SELECT max(version_id) FROM audit.migrations`), 7)
	production.Start(key)
	send(production, 3)
	production.Verify()
	refused(t, staging, []string{"--group", production.Group}, "group", "it is claimed")
}

func TestOfTwoDatabasesThatStartAtOnceOneGetsTheGroup(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	other := "--database-url=" + testenv.Database(t)
	pairs := [2][2]*rig.Process{{d.Spawn("run"), d.Spawn("run")}, {d.Spawn("run", other), d.Spawn("run", other)}}
	var lost int
	d.Await("both instances of one database to exit", func(context.Context) error {
		for lost = range pairs {
			if !pairs[lost][0].Running() && !pairs[lost][1].Running() {
				return nil
			}
		}
		return errors.New("each database has one that runs")
	})
	for i := range 2 {
		rig.Equal(t, "exit code", pairs[lost][i].Wait(), 1)
		rig.Contains(t, pairs[lost][i].Log(), "group: ")
		pairs[1-lost][i].AwaitReady()
	}
}

func TestAnEmptyDatabaseIsRebuiltOnlyOnPurpose(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	running := d.Start()
	send(d, 5)
	d.Verify()

	rebuilt := beside(t, d)
	rebuilt.Names, rebuilt.Registry = d.Names, d.Registry
	refused(t, rebuilt, nil, "group")
	rig.Contains(t, rebuilt.Try("", "rebind", "--reason=too early").Stderr, "Stop them first")
	running.Stop()
	rebind(t, rebuilt)
	rebuilt.Start()
	awaitRecorded(rebuilt, "group")
	rebuilt.Drain()
	rig.Equal(t, "refilled events", rig.Value[int](rebuilt, producersEvents), 5)
	rig.Equal(t, "published events", len(d.Read(d.Events)), rig.Value[int](rebuilt, `SELECT count(*) FROM audit.events`))

	t.Log("the old database is now the stranger")
	refused(t, d, nil, "group")
	rig.Contains(t, d.Try("", "status", "--timeout=1m").Stdout, "group: ")
	rig.Contains(t, d.Try("", "accept-gap", "--reason=x").Stderr, "group: ")
	rig.Contains(t, d.Try("", "ledger", "resume", "--reason=x", withKey(t, d)).Stderr, "topic: ")
}

func TestABackupFromBeforeTheBindingIsRefilled(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	running := d.Start()
	send(d, 5)
	d.Verify()
	running.Stop()
	execute(t, d, `TRUNCATE audit.binding, audit.events, audit.event_ids, audit.batches, audit.positions, audit.ledger_queue`)
	d.ForgetDerived()
	d.Input.Restored()
	d.Start()
	d.Verify()

	t.Log("a running instance binds it again")
	execute(t, d, `TRUNCATE audit.binding`)
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.binding)`)
}
