package ledger_test

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// TestVerifyCountsAndListsOrders follows real orders into the database, the archive and a bundle.
// Package verify has a test for each rule.
func TestVerifyCountsAndListsOrders(t *testing.T) {
	t.Parallel()
	s, alice, archive := newDeployment(t), filepath.Join(t.TempDir(), "alice"), t.TempDir()
	s.Run("keygen", alice, "--name", "alice")
	s.start()
	var ids []string
	for range 3 {
		c := rig.Viewed("acc-1")
		c.Message, ids = "from Ada", append(ids, c.ID)
		s.Send(s.Command(c))
	}
	s.Send(rig.Record{Value: []byte("no Avro")})
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.dead_letters) AND count(*) = 3 FROM audit.events`)
	verify := func(code int, flags ...string) string {
		t.Helper()
		r := s.Try("", append([]string{"verify", "--key", s.key + ".pub"}, flags...)...)
		if r.Code != code {
			t.Errorf("verify %v: want exit code %d, got %+v", flags, code, r)
		}
		return strings.Join(strings.Fields(r.Stdout), " ")
	}
	rig.Contains(t, verify(intact), "Accepted: 0 redactions, 0 corrections, 0 voidings, 0 drops, 0 adoptions, 0 retries. Intact: 3 events")

	s.Run("void", "--event", ids[0], "--reason", "logged in error", "--operator", "bob")
	s.awaitSeal()
	boundary := "--operators-from=" + strconv.Itoa(rig.Value[int](s.Deployment, `SELECT count(*) FROM audit.ledger`))
	signed := []string{"--operator", "alice", "--operator-key-file", alice}
	s.Run(append([]string{"redact", "--event", ids[1], "--field", "message", "--reason", "asked for"}, signed...)...)
	s.Run(append([]string{"redact", "--event", ids[2], "--field", "message", "--replace-with", "from Grace", "--reason", "a typo"}, signed...)...)
	s.wantOutput(1, "1 were refused again", append([]string{"dead-letters", "retry", "--all"}, signed...)...)
	s.awaitSeal()
	s.Run("archive", "run", "--archive-url", archive, "--signing-key-file", s.key)

	keys := "--operator-keys=" + alice + ".pub"
	const amendments = "Accepted: 1 redactions, 1 corrections, 1 voidings (1 not verified), 0 drops, 0 adoptions, "
	for where, retries := range map[string]string{
		"--published":          "1 retries of 1 dead letters.",
		"--archive=" + archive: "1 retries of 1 dead letters.",
		"--bundle=" + s.file(s.Run("prove", "--event", ids[0], "--event", ids[1], "--event", ids[2])): "0 retries.",
	} {
		rig.Contains(t, verify(intact, where, keys, boundary, "--list"), amendments+retries,
			"voiding "+ids[0]+" not verified bob", "redaction "+ids[1]+" signed by alice alice", "correction "+ids[2]+" signed by alice alice")
		rig.Contains(t, verify(tampered, where, keys), "(voiding "+ids[0]+")", "pass --operators-from")
	}
	rig.Contains(t, verify(intact, "--list", "--json"), `"voidings": { "count": 1, "notVerified": 1 }`, `"operator": "bob", "verified": false`)
}
