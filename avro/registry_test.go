package avro

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/auditsink/auditsink/schemas"
)

// rig is a Decoder on a fake registry, with a clock that only pauses and the
// test move.
type rig struct {
	*Decoder
	t        *testing.T
	fake     *srfake.Registry
	requests atomic.Int64
	clock    time.Time
	paused   time.Duration
	onPause  func()
}

func newRig(t *testing.T, opts ...sr.ClientOpt) *rig {
	t.Helper()
	r := &rig{t: t, fake: srfake.New(), clock: noon, onPause: func() {}}
	t.Cleanup(r.fake.Close)
	r.heal()
	r.connect(r.fake.URL(), Options{}, opts...)
	return r
}

// connect replaces the rig's Decoder with one that has nothing cached.
func (r *rig) connect(url string, options Options, opts ...sr.ClientOpt) {
	r.t.Helper()
	client, err := sr.NewClient(append(opts, sr.URLs(strings.Replace(url, "://", "://secret:secret@", 1)))...)
	if err != nil {
		r.t.Fatal(err)
	}
	r.Decoder = NewDecoder(client, options)
	r.cache.now = func() time.Time { return r.clock }
	r.cache.sleep = func(_ context.Context, d time.Duration) error {
		if d > 0 {
			r.onPause()
			r.clock, r.paused = r.clock.Add(d), r.paused+d
		}
		return nil
	}
}

func (r *rig) heal() {
	r.fake.ClearInterceptors()
	r.fake.Intercept(func(http.ResponseWriter, *http.Request) bool { r.requests.Add(1); return false })
}

// answer overrides every path that ends in suffix.
func (r *rig) answer(suffix string, status int, body string) {
	r.fake.Intercept(func(w http.ResponseWriter, req *http.Request) bool {
		if !strings.HasSuffix(req.URL.Path, suffix) {
			return false
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
		return true
	})
}

// register seeds a command's schema that is unlike any other id's.
func (r *rig) register(id int) {
	name := fmt.Sprint("Command", id)
	r.fake.SeedSchema(name, 1, id, sr.Schema{Schema: strings.Replace(commandWith(`"long"`), "Command", name, 1)})
}

func (r *rig) record(id int) *kgo.Record {
	record := framed(id, wire(head, 0))
	record.Timestamp = r.clock
	return record
}

func (r *rig) byGUID(guid uuid.UUID) *kgo.Record {
	return &kgo.Record{Value: wire(head, 0), Headers: header(wire([]byte{magicGUID}, guid[:])), Timestamp: r.clock}
}

func (r *rig) read(record *kgo.Record) error { return r.Command(r.t.Context(), record, new(event)) }

func wantOutage(t *testing.T, err error, mention string) {
	t.Helper()
	if _, refused := errors.AsType[*schemas.Refusal](err); err == nil || refused {
		t.Fatalf("got %v, want an outage", err)
	}
	if text := err.Error(); len(text) > 250 || !strings.Contains(text, mention) || strings.Contains(text, "secret") || strings.Contains(text, "<") {
		t.Fatalf("got %q, want a short text with %q, without credentials or HTML", text, mention)
	}
}

func TestReferencesAreEachFetchedOnce(t *testing.T) {
	r := newRig(t)
	refs := func(version int, subjects ...string) (all []sr.SchemaReference) {
		for _, subject := range subjects {
			all = append(all, sr.SchemaReference{Name: subject, Subject: subject, Version: version})
		}
		return all
	}
	// Source and target share Kind, whose two versions order its symbols differently.
	for i, symbols := range []string{`"SYSTEM","CARD"`, `"CARD","SYSTEM"`} {
		v := i + 1
		r.fake.SeedSchema("x/kind", v, 10*v, sr.Schema{Schema: `{"type":"enum","name":"x.Kind","symbols":[` + symbols + `]}`})
		r.fake.SeedSchema("s", v, 10*v+1, sr.Schema{Schema: recordOf("x.S", "sourceType", `"Kind"`), References: refs(v, "x/kind")})
		r.fake.SeedSchema("t", v, 10*v+2, sr.Schema{Schema: recordOf("y.T", "targetType", `"x.Kind"`), References: refs(v, "x/kind")})
		r.fake.SeedSchema("c", v, v, sr.Schema{
			Schema: recordOf("z.C", "source", `"x.S"`, "target", `"y.T"`, "action", str, "eventTime", `"long"`), References: refs(v, "s", "t"),
		})
	}
	for range 2 {
		for i, want := range []string{"SYSTEM CARD", "CARD SYSTEM"} {
			if e := mustCommand(t, r.Decoder, framed(i+1, wire(0, 1, "VIEWED", 0))); e.Source.Type+" "+e.Target.Type != want {
				t.Errorf("schema %d: got %+v", i+1, e)
			}
		}
	}
	if got := r.requests.Load(); got != 8 {
		t.Errorf("%d requests, want 4 a schema", got)
	}
}

func TestGUIDInTheHeader(t *testing.T) {
	r := newRig(t)
	r.register(1)
	schema, _ := r.fake.GetSchema("Command1", 1)
	if e := mustCommand(t, r.Decoder, r.byGUID(uuid.MustParse(schema.GUID))); e.SchemaGUID != schema.GUID || e.SchemaID != 0 || e.Action != "VIEWED" {
		t.Errorf("got %+v", e)
	}
	wantRefusal(t, r.read(r.byGUID(uuid.UUID{1})), schemas.ReasonUnknownSchema, "not in the registry")

	r.answer(uuid.UUID{2}.String(), 404, `{"error_code":404,"message":"HTTP 404 Not Found"}`)
	wantRefusal(t, r.read(r.byGUID(uuid.UUID{2})), schemas.ReasonUnknownSchema, "by GUID")

	r.answer("", 404, "<html>")
	wantOutage(t, r.read(r.byGUID(uuid.UUID{3})), "HTTP 404")
}

func TestAMissingSchemaMayBeAMissingPermission(t *testing.T) {
	r := newRig(t)
	wantRefusal(t, r.read(r.record(1)), schemas.ReasonUnknownSchema, "permission")
}

func TestIDsAndReferencesAreLookedUpInTheContext(t *testing.T) {
	r := newRig(t)
	refs := func(subject string) []sr.SchemaReference {
		return []sr.SchemaReference{{Name: subject, Subject: subject, Version: 1}}
	}
	// Each context has its own id 1, and its own subject "kind".
	for context, symbol := range map[string]string{"": "DEFAULT", ":.prod:": "PROD", ":.shared:": "SHARED"} {
		r.fake.SeedSchema(context+"kind", 1, 1, sr.Schema{Schema: `{"type":"enum","name":"Kind","symbols":["` + symbol + `"]}`})
	}
	r.fake.SeedSchema(":.shared:s", 1, 2, sr.Schema{Schema: recordOf("S", "kind", `"Kind"`), References: refs("kind")})
	r.fake.SeedSchema(":.prod:own", 1, 2, sr.Schema{Schema: recordOf("A", "kind", `"Kind"`), References: refs("kind")})
	r.fake.SeedSchema(":.prod:borrowed", 1, 3, sr.Schema{Schema: recordOf("B", "s", `"S"`), References: refs(":.shared:s")})
	// A registry need not qualify a reference within its schema's context.
	r.answer("/subjects/:.shared:s/versions/1", 200, fmt.Sprintf(`{"schema":%q,"references":[{"subject":"kind","version":1}]}`, recordOf("S", "kind", `"Kind"`)))
	r.connect(r.fake.URL()+"/contexts/.prod", Options{})
	for id, want := range map[int]string{1: `{"value":"PROD"}`, 2: `{"kind":"PROD"}`, 3: `{"s.kind":"SHARED"}`} {
		flat, err := r.Flatten(t.Context(), framed(id, wire(0)))
		if err != nil {
			t.Fatal(err)
		}
		wantJSON(t, flat, want)
	}
}

func TestUnsupportedSchemas(t *testing.T) {
	for mention, schema := range map[string]registrySchema{
		"PROTOBUF":         {Text: "message M {}", Type: "PROTOBUF"},
		"JSON":             {Text: `{"type":"string"}`, Type: "JSON"},
		"XSD":              {Text: "<x/>", Type: "XSD"},
		"not valid Avro":   {Text: `"\u0000` + strings.Repeat("x", 5000) + `"`},
		"longer than":      {Text: str + strings.Repeat(" ", maxSchemaBytes)},
		"subject gone, wh": {Text: `"x.Gone"`, References: []sr.SchemaReference{{Name: "x.Gone", Subject: "gone", Version: 1}}},
	} {
		t.Run(mention, func(t *testing.T) {
			r := newRig(t)
			body, err := json.Marshal(schema)
			if err != nil {
				t.Fatal(err)
			}
			r.answer("/schemas/ids/1", 200, string(body))
			wantRefusal(t, r.read(r.record(1)), schemas.ReasonUnsupportedSchema, mention)
			asked := r.requests.Load()
			if wantRefusal(t, r.read(r.record(1)), schemas.ReasonUnsupportedSchema, mention); r.requests.Load() != asked {
				t.Error("the answer was not cached")
			}
		})
	}
}

func TestRegistryFaultsAreOutagesAndAreNotCached(t *testing.T) {
	page := "<html>" + strings.Repeat("secret ", 1000)
	for _, c := range []struct {
		status        int
		body, mention string
	}{
		{500, `{"error_code":50001,"message":"secret"}`, "error code 50001"},
		{503, page, "HTTP 503"},
		{429, "", "Too Many Requests"},
		{401, `{"error_code":401,"message":"secret"}`, "credentials"},
		{403, page, "credentials"},
		{400, "", "HTTP 400"},
		{404, page, "proxy"},
		{404, `{"error_code":40401}`, "HTTP 404"},
		{200, page, "not JSON"},
		{200, `{}`, "no schema"},
	} {
		r := newRig(t)
		r.register(1)
		r.answer("", c.status, c.body)
		wantOutage(t, r.read(r.record(1)), c.mention)
		wantOutage(t, r.Prefetch(t.Context(), append(r.junk(1000, 100), r.record(1))), c.mention)
		if r.heal(); r.read(r.record(1)) != nil {
			t.Errorf("HTTP %d was cached", c.status)
		}
	}
}

func TestSilentOrDeadRegistryIsAnOutage(t *testing.T) {
	r := newRig(t, sr.HTTPClient(&http.Client{Timeout: 20 * time.Millisecond}))
	r.fake.Intercept(func(_ http.ResponseWriter, req *http.Request) bool { <-req.Context().Done(); return true })
	wantOutage(t, r.read(r.record(1)), "get schema 1 from the registry")
	r.fake.Close()
	wantOutage(t, r.read(r.record(1)), "get schema 1 from the registry")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.Command(ctx, r.record(1), new(event)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestConcurrentReadersShareOneRequest(t *testing.T) {
	r := newRig(t)
	r.register(1)
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			for range 100 {
				if err := r.read(r.record(1)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	if readers.Wait(); r.requests.Load() != 1 {
		t.Errorf("%d requests", r.requests.Load())
	}
}

// Registries hold such schemas, and a writer's defaults never touch its bytes.
func TestSloppySchemasAreRead(t *testing.T) {
	for name, field := range map[string]string{
		"null default for a string": `{"name":"x","type":"string","default":null}`,
		"text default for an int":   `{"name":"x","type":"int","default":"none"}`,
		"default of second branch":  `{"name":"x","type":["null","string"],"default":""}`,
		"hyphen in a name":          `{"name":"x-y","type":{"type":"enum","name":"my-bank.E","symbols":["A"]}}`,
		"nested":                    `{"name":"x","type":["int",{"type":"record","name":"R","fields":[{"name":"y","type":"int","default":null}]}]}`,
	} {
		r := newRig(t)
		body, err := json.Marshal(registrySchema{Text: strings.TrimSuffix(commandWith(`"long"`), "]}") + "," + field + "]}"})
		if err != nil {
			t.Fatal(err)
		}
		r.answer("/schemas/ids/1", 200, string(body))
		payload := wire(head, 0, 0)
		if name == "nested" {
			payload = wire(payload, 0)
		}
		if err := r.read(framed(1, payload)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
