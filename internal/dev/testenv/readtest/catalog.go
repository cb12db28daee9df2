package readtest

import (
	"testing"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// SaveCatalog fills the lookup tables with a few words of the bank catalogue, and their aliases.
func SaveCatalog(t testing.TB, store *postgres.Store) {
	t.Helper()
	entry := func(name string, aliases ...string) postgres.CatalogEntry {
		return postgres.CatalogEntry{Name: name, Aliases: append([]string{}, aliases...), Category: "access", Targets: []string{}, RequiredDetail: []string{}}
	}
	_, err := store.SaveCatalog(t.Context(), postgres.Catalog{
		Digest:        "a few words",
		SourceTypes:   []postgres.CatalogEntry{entry("CUSTOMER", "CLIENT"), entry("BANK_USER", "EMPLOYEE")},
		TargetTypes:   []postgres.CatalogEntry{entry("ACCOUNT"), entry("CARD", "PLASTIC")},
		Actions:       []postgres.CatalogEntry{entry("VIEWED"), entry("LOGGED_IN", "LOGIN")},
		AttributeKeys: []postgres.CatalogEntry{entry("CUSTOMER_ID", "CUSTOMERID"), entry("IP_ADDRESS", "IP")},
	}, event.Operator("test"))
	Must(t, err)
}

// WithProducersID gives an event the id that ingestion makes of a service's own.
func WithProducersID(e *event.Event, service, id string) *event.Event {
	e.Service, e.EventID = service, id
	e.Identify(event.Coordinates{Topic: e.KafkaTopic})
	return e
}
