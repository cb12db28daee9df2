package ledger_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/e2e/rig"
	"github.com/auditsink/auditsink/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestALogVerifiesAndProves(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{})
	key, bundle := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "bundle")
	d.Run("keygen", key)
	d.Start("--signing-key-file", key)
	d.Send(slices.Collect(d.Traffic(1, 500))...)
	d.Verify()

	d.Run("prove", "--target-id", "acc-1", "-o", bundle)
	for _, args := range [][]string{nil, {"--bundle", bundle}} {
		if out := d.Run(append([]string{"verify", "--key", key + ".pub"}, args...)...); !strings.HasPrefix(out, "Intact: ") {
			t.Errorf("verify %v printed %q", args, out)
		}
	}
}
