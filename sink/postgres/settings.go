package postgres

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
)

const settingsVersion = 1

// SaveSettings keeps an instance's settings. The first instance to bring others than the stored ones
// records the change. As with the catalogue, the very first settings are no change, and nor is a
// setting that an earlier version did not have.
func (s *Store) SaveSettings(ctx context.Context, settings *config.Settings) error {
	now := settings.Describe()
	return s.Update(ctx, "save the settings", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('audit.settings'))`); err != nil {
			return err
		}
		var text string
		if err := tx.QueryRow(ctx, `SELECT coalesce((SELECT settings FROM audit.settings WHERE version = $1), '{}')::text`, settingsVersion).Scan(&text); err != nil {
			return err
		}
		// Those that only a later version knows are kept.
		var stored map[string]config.Value
		if json.Unmarshal([]byte(text), &stored) != nil || stored == nil {
			stored = map[string]config.Value{}
		}
		detail := map[string]string{"previousDigest": settingsDigest(stored)}
		var changed []string
		for _, name := range slices.Sorted(maps.Keys(now)) {
			value := now[name]
			value.Text = fmt.Sprintf("%.4000s", strings.ToValidUTF8(strings.ReplaceAll(value.Text, "\x00", ""), "?"))
			if before, known := stored[name]; known && before != value {
				changed = append(changed, name)
				detail["from."+name], detail["to."+name] = fmt.Sprintf("%.4000s", before.Text), value.Text
			}
			stored[name] = value
		}
		_, err := tx.Exec(ctx, `INSERT INTO audit.settings (version, settings) VALUES ($1, $2)
			ON CONFLICT (only_row) DO UPDATE SET version = excluded.version, settings = excluded.settings`, settingsVersion, stored)
		if err != nil || len(changed) == 0 {
			return err
		}
		detail["changed"], detail["digest"] = strings.Join(changed, ","), settingsDigest(stored)
		return s.QueueOwn(ctx, tx, event.Own(event.Actor{Type: "INSTANCE", ID: settings.Kafka.InstanceID}, "SETTINGS_CHANGED", "SETTINGS", "", detail))
	})
}

// settingsDigest lets a reader see that one change starts where the one before ended.
func settingsDigest(values map[string]config.Value) string {
	sum := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		_, _ = fmt.Fprintf(sum, "%q %q\n", name, values[name].Text)
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}
