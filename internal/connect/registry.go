package connect

import (
	"fmt"
	"net/http"
	"time"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/config"
)

// Registry returns a client of the schema registry.
func Registry(s config.Registry) (*sr.Client, error) {
	if s.URL == "" {
		return nil, config.Missing("registry-url")
	}
	client, err := sr.NewClient(
		sr.URLs(s.URL),
		sr.UserAgent("auditsink"),
		sr.HTTPClient(&http.Client{Timeout: 5 * time.Second}),
	)
	if err != nil {
		return nil, fmt.Errorf("set up the registry client: %w", err)
	}
	return client, nil
}

// Decoder returns a decoder with the configured limits.
func Decoder(s *config.Settings) (*avro.Decoder, error) {
	registry, err := Registry(s.Registry)
	if err != nil {
		return nil, err
	}
	return avro.NewDecoder(registry, avro.Options{
		MaxBytes:   s.Ingest.MaxRecordBytes,
		MaxDepth:   s.Ingest.MaxDepth,
		MaxEntries: s.Ingest.MaxEntries,
		LongIDs:    s.Registry.LongIDs,
	}), nil
}
