package main

import (
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

// blindSpot is protect.HiddenFieldWarning for the configured catalogues.
func blindSpot(f *filter.Filter, s *config.Settings) (string, error) {
	return protect.HiddenFieldWarning(f, s.Ingest.Catalogs)
}
