package avro

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/schemas"
)

// withAction is a command's schema whose action is an enum of one symbol, so that
// the same payload shows which schema it was read with.
func withAction(symbol string) string {
	return strings.Replace(commandWith(`"long"`), `"action","type":"string"`, `"action","type":{"type":"enum","name":"A","symbols":["`+symbol+`"]}`, 1)
}

var anyAction = wire("SYSTEM", 0, "CARD", 0)

type apicurioRig struct {
	*rig
	server *devstack.FakeApicurio
}

// newApicurioRig has id 7 as a global id for VIEWED, and as a content id for DELETED.
func newApicurioRig(t *testing.T, options Options) apicurioRig {
	r := apicurioRig{rig: newRig(t)}
	r.server = devstack.StartFakeApicurio(r.fake.Handler())
	t.Cleanup(r.server.Close)
	r.ids(7, withAction("VIEWED"), withAction("DELETED"))
	r.fake.SeedSchema("deleted", 1, 7, sr.Schema{Schema: withAction("DELETED")})
	r.answer(unusedIDPath, 404, `{"message":"No content with id/hash 'contentId-2147483647' was found.","error_code":40403}`)
	r.connect(r.server.CompatibleURL(), options)
	return r
}

func (r apicurioRig) ids(id int, global, content string) {
	for kind, schema := range map[string]string{"globalIds": global, "contentIds": content} {
		if schema != "" {
			r.server.Serve(fmt.Sprint("/ids/", kind, "/", id), schema)
		}
	}
}

// wantRead checks the action, and how the event names its schema.
func (r *rig) wantRead(record *kgo.Record, want string) {
	r.t.Helper()
	if err := r.Prefetch(r.t.Context(), []*kgo.Record{record}); err != nil {
		r.t.Fatal(err)
	}
	e := mustCommand(r.t, r.Decoder, record)
	if got := strings.TrimSpace(fmt.Sprintf("%s %d %s", e.Action, e.SchemaID, e.SchemaGUID)); got != want {
		r.t.Errorf("got %q, want %q", got, want)
	}
}

const asGlobal, asContent = "VIEWED 0 apicurio:ids/globalIds/7", "DELETED 7"

func longID(id uint64) string { return string(binary.BigEndian.AppendUint64(nil, id)) }

func longFramed(id uint64) *kgo.Record {
	return &kgo.Record{Value: wire([]byte("\x00"+longID(id)), anyAction)}
}

// withHeaders takes keys and values in turn. A key that starts with a dot is Apicurio's.
func withHeaders(value []byte, pairs ...string) *kgo.Record {
	r := &kgo.Record{Value: value}
	for i := 0; i+1 < len(pairs); i += 2 {
		key := pairs[i]
		if name, ok := strings.CutPrefix(key, "."); ok {
			key = apicurioHeader + name
		}
		r.Headers = append(r.Headers, kgo.RecordHeader{Key: key, Value: []byte(pairs[i+1])})
	}
	return r
}

func TestAPrefixHasTheStatedKindAndAHeaderItsOwn(t *testing.T) {
	for kind, want := range map[string]struct{ long, short string }{
		"global": {asGlobal, asContent}, "content": {asContent, asContent}, "all-global": {asGlobal, asGlobal},
	} {
		r := newApicurioRig(t, Options{IDKind: kind})
		r.wantRead(longFramed(7), want.long)
		r.wantRead(framed(7, anyAction), want.short)
		r.wantRead(withHeaders(anyAction, ".globalId", longID(7), ".encoding", "BINARY"), asGlobal)
		r.wantRead(withHeaders(anyAction, ".contentId", longID(7)), asContent)
		r.wantRead(withHeaders(anyAction, schemaHeader, string(appendPrefix(nil, 7))), asContent)
	}
}

func TestAnIDOfNoStatedKindIsReadOnlyWhereTheKindCannotMatter(t *testing.T) {
	r := newApicurioRig(t, Options{LongIDs: true})
	viewed, other := withAction("VIEWED"), recordOf("Other", "n", `"long"`)
	r.ids(1, viewed, viewed)
	r.ids(2, strings.Replace(viewed, "Command", "Renamed", 1), viewed)
	r.ids(3, other, viewed)
	r.ids(4, `syntax = "proto3";`, viewed)
	r.ids(5, viewed, other)
	for id, want := range []string{1: "VIEWED 1", "VIEWED 2", "VIEWED 3", "VIEWED 4", "VIEWED 0 apicurio:ids/globalIds/5"} {
		if want != "" {
			r.wantRead(longFramed(uint64(id)), want)
		}
	}
	r.ids(8, "", viewed)
	r.ids(9, viewed, "")
	r.ids(10, strings.Replace(withAction("X"), `"action"`, `"verb"`, 1), viewed)
	for id := range uint64(4) {
		wantRefusal(t, r.read(longFramed(7+id)), schemas.ReasonBadFraming, "--registry-id-kind")
	}
	wantRefusal(t, r.read(longFramed(99)), schemas.ReasonUnknownSchema, "not in the registry")
}

func TestApicurioBehindAnotherURL(t *testing.T) {
	r := newApicurioRig(t, Options{})
	for _, options := range []Options{{}, {LongIDs: true}, {IDKind: "global"}} {
		r.connect(r.fake.URL(), options)
		for _, record := range []*kgo.Record{longFramed(7), withHeaders(anyAction, ".globalId", longID(7)), withHeaders(anyAction, ".contentId", longID(7))} {
			err := r.read(record)
			wantRefusal(t, err, schemas.ReasonBadFraming, "Apicurio")
			wantRefusal(t, err, schemas.ReasonBadFraming, "--registry-url")
		}
	}
	r.connect(r.fake.URL(), Options{IDKind: "content"})
	r.wantRead(longFramed(7), asContent)
	r.wantRead(withHeaders(anyAction, ".contentId", longID(7)), asContent)

	r.heal() // It now words a missing id as a registry with one kind of id does.
	r.connect(r.fake.URL(), Options{LongIDs: true})
	r.wantRead(longFramed(7), asContent)
}

func TestAGatewayThatHidesApicuriosOwnAPIBlocksNothing(t *testing.T) {
	r := newApicurioRig(t, Options{})
	gateway := httptest.NewServer(http.StripPrefix("/apis/ccompat/v7", r.fake.Handler()))
	defer gateway.Close()
	r.connect(gateway.URL+"/apis/ccompat/v7", Options{IDKind: "content"})
	r.wantRead(longFramed(7), asContent)
	wantRefusal(t, r.read(withHeaders(anyAction, ".globalId", longID(7))), schemas.ReasonUnknownSchema, "/apis/registry/v2")
}

func TestApicuriosOtherHeaders(t *testing.T) {
	r, hash := newApicurioRig(t, Options{}), strings.Repeat("ab", 32)
	r.server.Serve("/ids/contentHashes/"+hash, withAction("HASHED"))
	r.server.Serve("/groups/default/artifacts/a b/versions/2", withAction("NAMED"))
	r.wantRead(withHeaders(anyAction, ".contentHash", hash, ".groupId", "", ".artifactId", "x"), "HASHED 0 apicurio:ids/contentHashes/"+hash)
	r.wantRead(withHeaders(anyAction, ".artifactId", "a b", ".version", "2"), "NAMED 0 apicurio:groups/default/artifacts/a%20b/versions/2")
	for _, c := range []struct {
		headers []string
		reason  schemas.Reason
		mention string
	}{
		{[]string{".globalId", longID(7), ".encoding", "JSON"}, schemas.ReasonBadFraming, "JSON encoding"},
		{[]string{".globalId", "7"}, schemas.ReasonBadFraming, "has 1 bytes"},
		{[]string{".globalId", longID(1 << 40)}, schemas.ReasonUnknownSchema, "no registry gives out"},
		{[]string{".globalId", longID(8)}, schemas.ReasonUnknownSchema, "global id 8 is not in the registry"},
		{[]string{".artifactId", "a b"}, schemas.ReasonBadFraming, "no one version"},
		{[]string{".artifactId", "a b", ".version", "latest"}, schemas.ReasonBadFraming, "no one version"},
		{[]string{".artifactId", "..", ".version", "2"}, schemas.ReasonBadFraming, "no one version"},
		{[]string{".contentHash", "secret"}, schemas.ReasonBadFraming, "no one version"},
		{[]string{".globalId", longID(7), "auditsink-signature", "c2ln"}, schemas.ReasonBadSignature, "version 2"},
	} {
		wantRefusal(t, r.read(withHeaders(anyAction, c.headers...)), c.reason, c.mention)
	}
}

func TestHeadersLeftOverFromAnotherRecordDoNotChooseTheSchema(t *testing.T) {
	r := newApicurioRig(t, Options{})
	prefixed, confluents := framed(7, anyAction).Value, string(appendPrefix(nil, 7))
	r.wantRead(withHeaders(anyAction, ".globalId", longID(7), ".contentId", longID(7)), asContent)
	r.wantRead(withHeaders(anyAction, ".contentId", longID(7), ".globalId", longID(7)), asGlobal)
	r.wantRead(withHeaders(anyAction, ".globalId", longID(7), schemaHeader, confluents), asContent)
	r.wantRead(withHeaders(anyAction, schemaHeader, confluents, ".globalId", longID(7)), asGlobal)
	for _, url := range []string{r.server.CompatibleURL(), r.fake.URL()} {
		r.connect(url, Options{})
		r.wantRead(withHeaders(prefixed, ".globalId", longID(7)), asContent)
		r.wantRead(withHeaders(prefixed, ".globalId", longID(99), ".encoding", "JSON"), asContent)
	}
}

func TestASignatureOfVersion1KeepsApicuriosHeadersFromChoosing(t *testing.T) {
	r := newApicurioRig(t, Options{})
	// This schema reads a prefix as a field, so it fits a value that was signed for another.
	r.ids(8, strings.Replace(withAction("FORGED"), `"fields":[`, `"fields":[{"name":"p","type":{"type":"fixed","name":"P","size":5}},`, 1), "")
	value := framed(7, anyAction).Value
	r.wantRead(withHeaders(value, "auditsink-signature", "c2ln", ".globalId", longID(8)), asContent)
	r.wantRead(withHeaders(value, "auditsink-signature", "v2:c2ln", ".globalId", longID(8)), "FORGED 0 apicurio:ids/globalIds/8")
}

func TestReferencesAreFollowedIntoTheirGroups(t *testing.T) {
	r := newApicurioRig(t, Options{})
	enum := func(symbol string) string { return `{"type":"enum","name":"A","symbols":["` + symbol + `"]}` }
	command := strings.Replace(withAction("X"), enum("X"), `"A"`, 1)
	r.server.Serve("/groups/bank/artifacts/action/versions/1", enum("VIEWED"))
	r.server.Serve("/ids/globalIds/3", command, "bank/action/1")
	r.server.Serve("/ids/contentIds/2", command, "bank/action/1")
	r.server.Serve("/ids/globalIds/4", command, "bank/gone/1")
	// The Confluent-compatible API drops the group, and so finds the default group's artifact.
	r.fake.SeedSchema("action", 1, 1, sr.Schema{Schema: enum("DELETED")})
	r.fake.SeedSchema("command", 1, 2, sr.Schema{Schema: command, References: []sr.SchemaReference{{Name: "A", Subject: "action", Version: 1}}})

	r.wantRead(withHeaders(anyAction, ".globalId", longID(3)), "VIEWED 0 apicurio:ids/globalIds/3")
	r.wantRead(withHeaders(anyAction, ".contentId", longID(2)), "VIEWED 2")
	r.wantRead(framed(2, anyAction), "VIEWED 2")
	wantRefusal(t, r.read(withHeaders(anyAction, ".globalId", longID(4))), schemas.ReasonUnsupportedSchema, "artifact gone")
}
