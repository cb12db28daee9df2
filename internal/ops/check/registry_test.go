package check

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

// registryWithEvents has AuditEventV1 under both output subjects, in the context with that qualifier.
func registryWithEvents(t *testing.T, qualifier string, id int) *srfake.Registry {
	registry := testenv.Registry(t)
	for _, subject := range []string{"events-value", "latest-value"} {
		registry.SeedSchema(qualifier+subject, 1, id, sr.Schema{Schema: schemas.EventV1})
	}
	return registry
}

func TestEachRegistryURLIsTried(t *testing.T) {
	proxy := httptest.NewServer(http.NotFoundHandler())
	defer proxy.Close()
	ours, replica, other := registryWithEvents(t, "", 1).URL(), registryWithEvents(t, "", 1).URL(), registryWithEvents(t, "", 2).URL()
	s := &config.Settings{Topics: testTopics, Registry: config.Registry{URL: proxy.URL + "," + ours + "," + replica + "," + other}}
	assertResults(t, runPart(t, checkRegistry, s), "warning registry "+proxy.URL+".* HTTP 404", "ok registry "+ours, "ok registry "+replica,
		"failed registry "+other+".* same id", "ok subject events-value", "ok subject latest-value")
}

func TestProducersInAnotherContextAreAWarning(t *testing.T) {
	registry := registryWithEvents(t, ":.prod:", 1)
	registry.SeedSchema(":.prod:orders-value", 1, 2, sr.Schema{Schema: schemas.CommandV1})
	s := &config.Settings{Topics: testTopics, Registry: config.Registry{URL: registry.URL(), Register: true}}
	s.Topics.Commands = []string{"orders"}
	assertResults(t, runPart(t, checkRegistry, s), "warning subject events-value", "warning subject latest-value", `warning subject orders-value.* "\.prod"`)
	s.Registry.Context = "prod"
	assertResults(t, runPart(t, checkRegistry, s), "ok subject events-value", "ok subject latest-value")
}

func TestGlobalIDsNeedApicuriosOwnAPI(t *testing.T) {
	compatible := registryWithEvents(t, "", 1).Handler()
	apicurio, gateway := devstack.StartFakeApicurio(compatible), httptest.NewServer(http.StripPrefix("/apis/ccompat/v7", compatible))
	defer apicurio.Close()
	defer gateway.Close()
	s := &config.Settings{Topics: testTopics, Registry: config.Registry{URL: apicurio.CompatibleURL(), LongIDs: true}}
	assertResults(t, runPart(t, checkRegistry, s), "ok subject", "ok subject", "warning registry ids.* global id or", "ok registry ids")
	s.Registry.URL, s.Registry.IDKind = gateway.URL+"/apis/ccompat/v7", config.GlobalIDs
	assertResults(t, runPart(t, checkRegistry, s), "ok subject", "ok subject", "failed registry ids.* HTTP 404")
}
