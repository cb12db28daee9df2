package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// catalogWith adds one action to bank. Its severity is on line 5.
func catalogWith(action string) string {
	return "version: 1\nactions:\n  " + action + ":\n    category: lifecycle\n    severity: warning\n    sentence: \"{source} acted\"\n"
}

func catalogFile(t *testing.T, action string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "extra.yaml")
	writeFile(t, path, catalogWith(action))
	return path
}

// added returns an event with an action of catalogWith.
func added(action string) content {
	return viewed(func(c *content) { c.Action, c.Category, c.Severity = action, "lifecycle", "warning" })
}

func TestTheCatalogueIsReloadedUnlessBroken(t *testing.T) {
	d := deploy(t, rig.Config{})
	file := catalogFile(t, "FIRST")
	instance := d.Start("--catalog=bank," + file)
	inForce := func(action, gone string) {
		t.Helper()
		d.AwaitSQL(`SELECT array_agg(name) @> ARRAY[$1, 'VIEWED'] AND NOT array_agg(name) @> ARRAY[$2] FROM audit.actions`, action, gone)
		d.Send(d.Command(added(action)), d.Command(added(gone)).Refused("unknown_action", "action"))
		d.Verify()
	}
	inForce("FIRST", "LATER")
	rig.Equal(t, "events that join all lookup tables", rig.Value[int](d, `SELECT count(*) FROM audit.events e
		JOIN audit.actions a ON (a.name, a.category, a.severity) = (e.action, e.category, e.severity)
		JOIN audit.source_types s ON s.name = e.source_type JOIN audit.target_types t ON t.name = e.target_type
		JOIN audit.attribute_keys k ON k.name = 'ROLE'`), 1)

	writeFile(t, file, catalogWith("LATER"))
	inForce("LATER", "FIRST")

	// A file of the same size and time is read only on SIGHUP.
	before, err := os.Stat(file)
	d.Must(err)
	twin := catalogFile(t, "THIRD")
	d.Must(os.Chtimes(twin, before.ModTime(), before.ModTime()))
	d.Must(os.Rename(twin, file))
	instance.Signal(syscall.SIGHUP)
	inForce("THIRD", "LATER")

	writeFile(t, file, strings.Replace(catalogWith("BROKEN"), "warning", "loud", 1))
	instance.AwaitLog("extra.yaml:5")
	rig.Equal(t, "auditsink_catalog_stale", instance.Metric("auditsink_catalog_stale"), 1)
	inForce("THIRD", "BROKEN")

	writeFile(t, file, catalogWith("MENDED"))
	inForce("MENDED", "THIRD")
	awaitMetric(d, instance, "auditsink_catalog_stale", 0)
}

func TestCatalogCheck(t *testing.T) {
	d := deploy(t, rig.Config{})
	file := catalogFile(t, "FROZEN")
	rig.Contains(t, d.Run("catalog", "check", "bank", file), "valid", "actions: 13")

	writeFile(t, file, d.Run("catalog", "show", "bank"))
	_, builtIn, _ := strings.Cut(d.Run("catalog", "check"), "digest: ")
	rig.Contains(t, d.Run("catalog", "check", file), "digest: "+builtIn)

	writeFile(t, file, strings.Replace(catalogWith("FROZEN"), "warning", "warnign", 1))
	fails(t, d.Try("", "catalog", "check", "bank", file), 1, "extra.yaml:5", "warning")
	fails(t, d.Try("", "run", "--catalog=bank,"+file), 1, "extra.yaml:5")
	fails(t, d.Try("", "catalog", "check", "absent.yaml"), 1, "absent.yaml")
}
