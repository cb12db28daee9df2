package avro

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

const (
	apicurioHeader = "apicurio.value." // the start of each of its headers' keys
	useApicurioURL = "set --registry-url to Apicurio's /apis/ccompat/v6 or later"
	useIDKind      = "set --registry-id-kind to global or content, as the writer's apicurio.registry.use-id says"

	// maxApicurioName is the longest group, artifact or version that Apicurio stores.
	maxApicurioName = 512
)

// apicurioURL matches the URL of Apicurio's Confluent-compatible API.
var apicurioURL = regexp.MustCompile(`/apis/ccompat/v\d+/*$`)

// apicurioClient returns a client of Apicurio's own API, which alone knows both kinds
// of id and the groups of references. It returns nil if registry's URLs are not Apicurio's.
func apicurioClient(registry *sr.Client) *sr.Client {
	if registry == nil {
		return nil
	}
	compatible, _ := registry.OptValue(sr.URLs).([]string)
	var urls []string
	for _, u := range compatible {
		if !apicurioURL.MatchString(u) {
			return nil
		}
		urls = append(urls, apicurioURL.ReplaceAllLiteralString(u, "/apis/registry/v2"))
	}
	callersHook, _ := registry.OptValue(sr.PreReq).(func(*http.Request) error)
	acceptAll := func(request *http.Request) error {
		request.Header.Set("Accept", "*/*") // It answers 406 to Confluent's media type.
		if callersHook == nil {
			return nil
		}
		return callersHook(request)
	}
	// The same options have made a client once, so they cannot fail.
	client, _ := sr.NewClient(append(slices.Clip(registry.Opts()), sr.URLs(urls...), sr.PreReq(acceptAll))...)
	return client
}

// lastHeader returns the value of a record's last header with that key.
func lastHeader(headers []kgo.RecordHeader, key string) []byte {
	for _, h := range slices.Backward(headers) {
		if h.Key == key {
			return h.Value
		}
	}
	return nil
}

// namingHeader returns the header in which Apicurio's serializer has named the schema,
// or nil. A serializer adds its headers to those that the record has, so the last one
// counts, be it Apicurio's or Confluent's.
func namingHeader(headers []kgo.RecordHeader) *kgo.RecordHeader {
	for i, h := range slices.Backward(headers) {
		if len(h.Value) == 0 {
			continue
		}
		switch h.Key {
		case schemaHeader:
			return nil
		case apicurioHeader + "globalId", apicurioHeader + "contentId", apicurioHeader + "contentHash", apicurioHeader + "artifactId":
			return &headers[i]
		}
	}
	return nil
}

// keyInHeader returns the schema that the naming header h of a record stands for.
func (d *Decoder) keyInHeader(h *kgo.RecordHeader, headers []kgo.RecordHeader) (schemaKey, error) {
	what := "the " + h.Key + " header"
	refuse := func(reason schemas.Reason, cause string) (schemaKey, error) {
		return schemaKey{}, schemas.Refuse(reason, "%s %s", what, cause)
	}
	field, encoding := strings.TrimPrefix(h.Key, apicurioHeader), lastHeader(headers, apicurioHeader+"encoding")
	signature := bytes.TrimSpace(lastHeader(headers, "auditsink-signature"))
	switch {
	case d.cache.apicurio == nil && (field != "contentId" || d.opts.IDKind != idKindContent):
		return refuse(schemas.ReasonBadFraming, "shows that Apicurio's serializer wrote this record: "+useApicurioURL)
	// Anyone could otherwise replay a signed value under another schema.
	case len(signature) > 0 && !bytes.HasPrefix(signature, []byte("v2:")):
		return refuse(schemas.ReasonBadSignature, "names the schema, and a signature of version 1 does not cover Apicurio's headers: sign with version 2")
	case len(encoding) > 0 && !bytes.EqualFold(encoding, []byte("BINARY")):
		return schemaKey{}, refuseJSONEncoding()
	case field == "contentHash", field == "artifactId":
		path, ok := pathInHeaders(headers)
		if !ok {
			return refuse(schemas.ReasonBadFraming, "names no one version of a schema: have Apicurio's serializer write an id")
		}
		return schemaKey{kind: byPath, path: path}, nil
	case len(h.Value) != 8:
		return refuse(schemas.ReasonBadFraming, fmt.Sprintf("has %d bytes, where Apicurio's serializer writes an id of 8", len(h.Value)))
	case field == "globalId":
		return keyOfID(what, byGlobalID, binary.BigEndian.Uint64(h.Value))
	}
	return keyOfID(what, d.contentKind(), binary.BigEndian.Uint64(h.Value))
}

func refuseJSONEncoding() error {
	return schemas.Refuse(schemas.ReasonBadFraming,
		"the payload is in Avro's JSON encoding, and only the binary one is read; with Apicurio's serializer, set apicurio.registry.avro.encoding to BINARY")
}

var contentHash = regexp.MustCompile(`^[0-9a-f]{64}$`)

func pathInHeaders(headers []kgo.RecordHeader) (path string, ok bool) {
	text := func(field string) string { return string(lastHeader(headers, apicurioHeader+field)) }
	if hash := text("contentHash"); hash != "" {
		return "/ids/contentHashes/" + hash, contentHash.MatchString(hash)
	}
	return artifact{text("groupId"), text("artifactId"), text("version")}.path()
}

// artifact is one version of a schema in Apicurio.
type artifact struct{ GroupID, ArtifactID, Version string }

// path is not ok for names that no artifact has, nor for the latest version, which
// may no longer be the one that the writer used.
func (a artifact) path() (path string, ok bool) {
	names := []string{cmp.Or(a.GroupID, "default"), a.ArtifactID, a.Version}
	for i, name := range names {
		if strings.Trim(name, ".") == "" || len(name) > maxApicurioName || strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' }) {
			return "", false
		}
		names[i] = url.PathEscape(name)
	}
	return "/groups/" + names[0] + "/artifacts/" + names[1] + "/versions/" + names[2], a.Version != "latest"
}

// apicurioPath returns the schema's place in Apicurio's own API, or nothing if the
// key belongs to the Confluent-compatible one.
func (k schemaKey) apicurioPath() string {
	switch k.kind {
	case byGlobalID:
		return fmt.Sprint("/ids/globalIds/", k.id)
	case byContentID:
		return fmt.Sprint("/ids/contentIds/", k.id)
	default:
		return k.path
	}
}

// getFromApicurio fetches a schema and the list of its references from Apicurio's own API.
func (l *loader) getFromApicurio(ctx context.Context, path string) (registrySchema, error) {
	var text []byte
	if err := l.apicurio.Do(ctx, http.MethodGet, path, nil, &text); err != nil {
		return registrySchema{}, err
	}
	schema := registrySchema{Text: string(text)}
	if !json.Valid(text) && protobufSchema.Match(text) { // The answer does not give the type.
		schema.Type = "PROTOBUF"
	}
	err := l.apicurio.Do(ctx, http.MethodGet, path+"/references", nil, &schema.artifacts)
	return schema, err
}

var protobufSchema = regexp.MustCompile(`(?m)^\s*(syntax\s*=|message\s)`)

// useOwnReferences replaces the references of a schema that came from Apicurio's
// Confluent-compatible API. That API leaves out their groups, and so would find no
// artifact or another one of the same name.
func (l *loader) useOwnReferences(ctx context.Context, schema registrySchema) (registrySchema, error) {
	// The id is a content id, unless the server is in its legacy id mode.
	for _, kind := range []keyKind{byContentID, byGlobalID} {
		own, err := l.getFromApicurio(ctx, l.key.as(kind).apicurioPath())
		if err == nil && own.Text == schema.Text {
			return own, nil
		}
		// A gateway may let only the Confluent-compatible API through.
		if status := statusOf(err); err != nil && !isDenial(err) && status != http.StatusNotFound && status != http.StatusUnauthorized {
			return schema, err
		}
	}
	return schema, nil
}

// apicurioLacks tells a "not found" of Apicurio's own API from a proxy's.
func apicurioLacks(err error) bool {
	response, ok := errors.AsType[*sr.ResponseError](err)
	var body struct{ Name string }
	return ok && response.StatusCode == http.StatusNotFound && json.Unmarshal(response.Raw, &body) == nil &&
		slices.Contains([]string{"Artifact", "Content", "Version", "Group"}, strings.TrimSuffix(body.Name, "NotFoundException"))
}

// A proxy can hide Apicurio's paths, so the only sign of what a registry's ids are is
// how it words the lack of one. Any other wording proves nothing.
var (
	oneKindOfID    = regexp.MustCompile(`(?i)^schema (\d+ )?not found`)
	usesContentIDs = regexp.MustCompile(`'contentId-\d+'`)
)

// wordsAMissingID reports whether the Confluent-compatible API's "not found" has that wording.
func (r registry) wordsAMissingID(ctx context.Context, wording *regexp.Regexp) (bool, error) {
	err := r.client.Do(ctx, http.MethodGet, unusedIDPath, nil, nil)
	if response, ok := errors.AsType[*sr.ResponseError](err); ok && response.ErrorCode == sr.ErrSchemaNotFound.Code {
		return wording.MatchString(response.Message), nil
	}
	if isDenial(err) {
		return false, nil
	}
	return false, err
}
