package health

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/dev/testenv/witnesstest"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestSealing(t *testing.T) {
	const heartbeat = 10 * time.Second
	now := time.Unix(1000, 0)
	aged := func(age time.Duration) *ledger.Checkpoint { return &ledger.Checkpoint{Time: now.Add(-age)} }
	for _, c := range []struct {
		checkpoint *ledger.Checkpoint
		overdue    int64
		want       string
		stopped    bool
	}{
		{nil, 5, "", false},
		{aged(70 * time.Second), 0, "", false},
		{aged(71 * time.Second), 5, "checkpoint is 1m11s old", true},
		{aged(0), 5, "5 statements have stayed unsealed", false},
	} {
		got, stopped := Queue{Overdue: c.overdue}.Problem(c.checkpoint, now, heartbeat)
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") || stopped != c.stopped {
			t.Errorf("%+v gave %q, %t", c, got, stopped)
		}
	}
}

func TestTheReportFollowsTheLedger(t *testing.T) {
	log, tsa := ledgertest.New(t), tsatest.New(t)
	settings, keys := &config.Settings{Ledger: config.Ledger{Heartbeat: time.Hour}}, ledger.Keys(nil)
	// want reads the report as it will be after some time. It requires the state with what is halted, and a problem for each phrase.
	want := func(after time.Duration, state string, phrases ...string) (r *Report) {
		t.Helper()
		ledgertest.Must(t, log.Store.View(t.Context(), "read the report", func(tx pgx.Tx) (err error) {
			r, err = Read(t.Context(), tx, settings, keys, time.Now().Add(after))
			return err
		}))
		text, _ := json.Marshal(r)
		if strings.Join(append([]string{r.State}, r.Halted...), " ") != state || !slices.EqualFunc(r.Problems, phrases, strings.Contains) ||
			strings.Contains(string(text), "secret") || strings.Contains(string(text), `"witnesses":null`) {
			t.Fatalf("got %s, want %q and %q", text, state, phrases)
		}
		return r
	}
	log.AddBatch(1, 2)
	if r := want(0, "unsigned"); r.Unsealed != 1 || r.Signing.Configured || r.Stamping.Configured || r.Witnessing.Configured {
		t.Errorf("with no key: %+v", r)
	}
	c := log.Seal()
	if r := want(0, "sound"); r.Unsealed != 0 || !r.Signing.Configured || *r.Signing.Last != (Mark{c.Size, c.Time, false}) {
		t.Errorf("on a server with no key: %+v", r)
	}
	want(2*time.Hour, "halted sealing", "the newest checkpoint is 2h")
	keys = ledgertest.NewKey(t).Public
	want(0, "halted sealing", "none of this server's keys")
	if keys = log.Key.Public; !want(0, "sound").Signing.Last.SignatureChecked {
		t.Error("the checkpoint's signature was not checked")
	}

	settings.Stamps = config.Stamps{Authorities: []config.Hidden{"http://secret"}, Roots: tsa.Roots, PauseAfter: 3 * time.Hour}
	want(150*time.Minute, "halted sealing", "checkpoint", "no time stamp has succeeded for 2h30m")
	log.AddStamp(c, tsa.Token(c.Note), time.Now())
	if last := want(0, "sound").Stamping.Last; last.Size != c.Size || !last.SignatureChecked {
		t.Errorf("the stamp is %+v", last)
	}
	want(4*time.Hour, "halted sealing ingestion", "checkpoint", "has paused ingestion")
	settings.Stamps = config.Stamps{Roots: tsatest.New(t).Roots}
	want(0, "problem", "time stamp is invalid")
	if settings.Stamps.Roots = ""; want(0, "sound").Stamping.Last.SignatureChecked {
		t.Error("a stamp passes for checked without roots")
	}

	w := witnesstest.NewFake(t, "w1", log.Key.Public[0])
	log.Exec(`INSERT INTO audit.cosignatures (witness, origin, note) VALUES ($1, $2, $3)`,
		strings.Join(strings.Split(w.Key, "+")[:2], "+"), c.Origin(), c.UntimedText()+"\n"+w.Cosign(c.UntimedText(), time.Now()))
	for _, setting := range [][]config.Hidden{nil, {config.Hidden(w.Key + " http://secret")}} {
		settings.Stamps.Witnesses = setting
		log.Exec(`UPDATE audit.cosignatures SET forked = false, failure = ''`)
		if got := want(0, "sound").Witnessing.Witnesses[0]; got.Name != "w1" || got.Last.Size != c.Size || got.Last.SignatureChecked != (setting != nil) {
			t.Errorf("the witness is %+v, at %+v", got, got.Last)
		}
		log.Exec(`UPDATE audit.cosignatures SET forked = true, failure = 'http://secret'`)
		want(0, "problem", "FORK: witness w1")
	}
	log.Exec(`UPDATE audit.cosignatures SET forked = false`)
	want(0, "problem", "witness w1 is not cosigning")

	for _, edit := range []string{`UPDATE audit.ledger SET hashes = sha256('')`, `DELETE FROM audit.checkpoints`} {
		settings.Stamps.Witnesses = nil
		log.Exec(edit)
		want(0, "halted sealing", "does not match its newest checkpoint")
	}
}
