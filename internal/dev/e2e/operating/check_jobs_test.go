package operating

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestCheckFailsOnSettingsThatRunRefuses(t *testing.T) {
	t.Parallel()
	d, dir := rig.New(t, rig.Config{Partitions: 1}), t.TempDir()
	key, damaged, archive := filepath.Join(dir, "key"), filepath.Join(dir, "damaged.pem"), filepath.Join(dir, "archive")
	d.Run("keygen", key)
	d.Must(os.WriteFile(damaged, []byte("no certificate"), 0o600))
	signed, authority := "--signing-key-file="+key, "--timestamp-urls=http://"+silentServer(t)
	for why, flags := range map[string][]string{
		"needs an authority":      {"--timestamp-pause-after=24h"},
		"answers must be checked": {authority, signed},
		"only signed checkpoints": {authority, "--timestamp-roots", damaged},
		"damaged.pem":             {authority, "--timestamp-roots", damaged, signed},
		"only sealed events":      {"--archive-url", archive},
		"age public keys":         {"--archive-url", archive, "--archive-recipients=x", signed},
		"only what is archived":   {"--retention=90d", signed},
		"only a signature tells":  {"--retention=90d", "--retention-unarchived"},
	} {
		assertOutput(t, d, 1, append([]string{"run"}, flags...), why)
		assertOutput(t, d, 1, append([]string{"check", "--timeout=1m"}, flags...), why)
	}

	assertOutput(t, d, 0, []string{"check", "--timeout=1m", "--archive-url", archive, "--retention=90d", signed}, "ok       archive", "ok       retention")
	if _, err := os.Stat(archive); err == nil {
		t.Error("check made the archive's folder")
	}
}
