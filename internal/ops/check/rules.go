package check

import (
	"context"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

// checkKeysAndProducers reads the field keys and the producers file as run would.
func checkKeysAndProducers(_ context.Context, s *config.Settings, r *Report) {
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if _, broken := enums.Load(s.Ingest.Catalogs...); err == nil && broken == nil {
		_, err = protect.Load(s.Ingest.Catalogs, keys)
	}
	if err != nil {
		r.add(Failed, "field keys", err.Error(), "correct --field-keys")
	} else if len(keys) > 0 {
		r.add(OK, "field keys", "readable", "")
	}
	if _, err := origin.Load(s.Ingest.Producers, s.Topics.Commands); err != nil {
		r.add(Failed, "producers", err.Error(), "correct the file or --producers, and try it with `auditsink catalog producers`")
	} else if s.Ingest.Producers != "" {
		r.add(OK, "producers", s.Ingest.Producers, "")
	}
}
