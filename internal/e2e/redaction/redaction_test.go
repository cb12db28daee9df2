package redaction_test

import (
	"path/filepath"
	"testing"

	"github.com/auditsink/auditsink/internal/e2e/checker"
	"github.com/auditsink/auditsink/internal/e2e/rig"
	"github.com/auditsink/auditsink/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestARedactedEventStillVerifies(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{})
	key, bundle := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "bundle")
	d.Run("keygen", key)
	d.Start("--signing-key-file", key)
	c := rig.Viewed("acc-1")
	c.Message, c.Detail = "hello", checker.Map{"email": "ada@example.com", "name": "Ada", "page": "1"}
	d.Send(d.Command(c))
	d.Verify()
	id := rig.Value[string](d, `SELECT event_id::text FROM audit.events`)

	d.Run("redact", "--event", id, "--field", "detail.email", "--field", "message", "--reason", "erasure")
	d.Run("redact", "--event", id, "--field", "detail.name", "--replace-with", "Eva", "--reason", "typo")
	t.Log(d.Run("void", "--event", id, "--reason", "a test"))
	got := rig.Value[string](d, `SELECT concat_ws(' ', detail, message, corrected, voided, redacted) FROM audit.events WHERE event_id = $1`, id)
	if want := `{"name": "Eva", "page": "1", "email": null} t t {detail.email,detail.name,message}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	d.Run("verify", "--key", key+".pub")
	d.Run("prove", "--event", id, "-o", bundle)
	d.Run("verify", "--key", key+".pub", "--bundle", bundle)
}
