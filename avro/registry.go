package avro

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	twmb "github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

const (
	maxReferences  = 256
	maxSchemaBytes = 2 << 20 // of one schema with all that it refers to
)

// mayBeHidden ends the message for whatever the registry says it lacks.
const mayBeHidden = "or the registry hides it because auditsink lacks the permission to read it"

// missingError means that the registry does not give a schema or one of its references.
// Unlike a plain Refusal it is cached only briefly, as the schema may be registered
// or permitted later.
type missingError struct {
	refusal *schemas.Refusal
	// denial is set if the registry denied the request, rather than saying that it has no
	// such schema. It is the outage to report unless that proves to be about this schema alone.
	denial error
}

func (m *missingError) Error() string { return m.refusal.Error() }

// registry is the clients of one schema registry.
type registry struct {
	client   *sr.Client
	apicurio *sr.Client // of Apicurio's own API; nil for another registry
}

// registrySchema is used instead of sr.Schema, which fails to decode a schema type
// that it does not know. That failure would be mistaken for an outage.
type registrySchema struct {
	Text       string               `json:"schema"`
	Type       string               `json:"schemaType"`
	References []sr.SchemaReference `json:"references"`

	artifacts []artifact // the references, if it came from Apicurio's own API
}

// loader fetches one schema and its references. Each schema has a SchemaCache
// of its own, because two may bind one name to different versions.
type loader struct {
	registry
	key     schemaKey
	names   twmb.SchemaCache
	seen    map[string]bool
	bytes   int
	notAvro bool
}

// load returns a schema's plan, or its permanent refusal. Its error is a *missingError,
// or else an outage of the registry.
func (r registry) load(ctx context.Context, key schemaKey) (cachedSchema, error) {
	l := loader{registry: r, key: key, seen: map[string]bool{}}
	plan, err := l.load(ctx)
	if refusal, ok := errors.AsType[*schemas.Refusal](err); ok {
		return cachedSchema{refusal: refusal, notAvro: l.notAvro}, nil
	}
	return cachedSchema{plan: plan}, err
}

func (l *loader) load(ctx context.Context) (plan *node, err error) {
	// Any producer can register a schema, and a crash on it would repeat at every start.
	defer func() {
		if cause := recover(); cause != nil {
			plan, err = nil, l.unsupported("%s", clip(fmt.Sprint("it cannot be compiled: ", cause)))
		}
	}()
	schema, err := l.getRoot(ctx)
	if err != nil {
		return nil, err
	}
	parsed, err := l.parse(ctx, schema, "")
	if err != nil {
		return nil, err
	}
	if plan, err = compile(parsed.Root()); err != nil {
		return nil, l.unsupported("%s", clip(err.Error()))
	}
	return plan, nil
}

// getRoot fetches the schema that the key names.
func (l *loader) getRoot(ctx context.Context) (schema registrySchema, err error) {
	missing := func(reason schemas.Reason, format string, args ...any) (registrySchema, error) {
		return schema, &missingError{refusal: schemas.Refuse(reason, format, args...)}
	}
	if l.key.kind == byLongID {
		if safe, err := l.wordsAMissingID(ctx, oneKindOfID); err != nil {
			return schema, registryError(l.key, err)
		} else if !safe {
			return missing(schemas.ReasonBadFraming, "the 8-byte id %d may be Apicurio's global id, which this URL would take for a content id: %s, and %s",
				l.key.id, useApicurioURL, useIDKind)
		}
	}
	if path := l.key.apicurioPath(); path != "" {
		schema, err = l.getFromApicurio(ctx, path)
	} else if schema, err = l.get(ctx, l.key.confluentPath()); err == nil && l.apicurio != nil && len(schema.References) > 0 {
		schema, err = l.useOwnReferences(ctx, schema)
	}
	if l.key.kind == byContentID && l.isDenied(err) {
		// A gateway may let only the Confluent-compatible API through.
		if same, _ := l.wordsAMissingID(ctx, usesContentIDs); same {
			schema, err = l.get(ctx, l.key.confluentPath())
		}
	}
	switch {
	case errorCode(err) == sr.ErrSchemaNotFound.Code, apicurioLacks(err):
		return missing(schemas.ReasonUnknownSchema, "%s is not in the registry%s, %s", l.key, l.contextHint(), mayBeHidden)
	case l.key.kind == byGUID && l.lacksGUIDs(ctx, err):
		return missing(schemas.ReasonUnknownSchema, "%s: the registry does not look schemas up by GUID", l.key)
	case err != nil:
		return schema, l.failure(err, "it")
	}
	return schema, nil
}

func (l *loader) contextHint() string {
	if l.apicurio != nil || l.key.kind == byGUID {
		return ""
	}
	return ", or is in another context than --registry-context"
}

func (k schemaKey) confluentPath() string {
	if k.kind == byGUID {
		return "/schemas/guids/" + k.guid.String()
	}
	return fmt.Sprint("/schemas/ids/", k.id)
}

func (r registry) get(ctx context.Context, path string) (registrySchema, error) {
	var schema registrySchema
	err := r.client.Do(ctx, http.MethodGet, path, nil, &schema)
	if err == nil && schema.Text == "" {
		err = errors.New("the answer holds no schema")
	}
	return schema, err
}

// isDenied also counts a proxy's 404 for Apicurio's own API as a denial. If that lasts
// while the Confluent-compatible API answers, waiting would not end it.
func (l *loader) isDenied(err error) bool {
	return isDenial(err) || l.key.apicurioPath() != "" && statusOf(err) == http.StatusNotFound && !apicurioLacks(err)
}

// failure returns the error for a failed request for what, which is the schema or a reference.
func (l *loader) failure(err error, what string) error {
	outage := registryError(l.key, err)
	if !l.isDenied(err) {
		return outage
	}
	status, check := statusOf(err), "check auditsink's permission to read it"
	if code := errorCode(err); code != 0 && code != status {
		check = fmt.Sprintf("its error code is %d; %s", code, check)
	}
	if l.key.apicurioPath() != "" {
		check += ", and that Apicurio's /apis/registry/v2 can be reached"
	}
	return &missingError{denial: outage, refusal: schemas.Refuse(schemas.ReasonUnknownSchema,
		"%s: the registry keeps answering HTTP %d %s for %s, though it answers other lookups; %s", l.key, status, http.StatusText(status), what, check)}
}

// lacksGUIDs tells a registry that predates GUIDs from a proxy that has lost
// its registry. Both say 404, but only the first still answers for an id.
func (l *loader) lacksGUIDs(ctx context.Context, err error) bool {
	if statusOf(err) != http.StatusNotFound {
		return false
	}
	if _, err = l.get(ctx, unusedIDPath); errorCode(err) != sr.ErrSchemaNotFound.Code {
		return false
	}
	// The outage may have ended between the two requests.
	_, err = l.get(ctx, l.key.confluentPath())
	return statusOf(err) == http.StatusNotFound
}

// qualifier matches the start of a subject that names its context.
var qualifier = regexp.MustCompile(`^:\.[^:]*:`)

// parse loads a schema's references and then the schema. Its references that name no
// context are in its own, whose qualifier is inContext, or is empty for the client's.
func (l *loader) parse(ctx context.Context, schema registrySchema, inContext string) (*twmb.Schema, error) {
	if schema.Type != "" && !strings.EqualFold(schema.Type, "AVRO") {
		l.notAvro = true
		return nil, l.unsupported("its type is %s, and only Avro is read", clip(schema.Type))
	}
	if l.bytes += len(schema.Text); l.bytes > maxSchemaBytes {
		return nil, l.unsupported("it is longer than %d bytes", maxSchemaBytes)
	}
	for _, reference := range schema.References {
		subject := reference.Subject
		if !qualifier.MatchString(subject) {
			subject = inContext + subject
		}
		path := fmt.Sprintf("/subjects/%s/versions/%d", url.PathEscape(subject), reference.Version)
		what := fmt.Sprintf("version %d of subject %s", reference.Version, clip(subject))
		if err := l.loadReference(sr.WithParams(ctx, sr.ShowDeleted), l.get, path, what, qualifier.FindString(subject)); err != nil {
			return nil, err
		}
	}
	for _, reference := range schema.artifacts {
		what := clip(fmt.Sprintf("version %q of artifact %s", reference.Version, reference.ArtifactID))
		path, ok := reference.path()
		if !ok {
			return nil, l.unsupported("it refers to %s, which names no one version", what)
		}
		if err := l.loadReference(ctx, l.getFromApicurio, path, what, ""); err != nil {
			return nil, err
		}
	}
	parsed, err := parseLeniently(&l.names, schema.Text)
	if err != nil {
		l.notAvro = true
		return nil, l.unsupported("it is not valid Avro: %s", clip(err.Error()))
	}
	return parsed, nil
}

func (l *loader) loadReference(ctx context.Context, get func(context.Context, string) (registrySchema, error), path, what, inContext string) error {
	if l.seen[path] {
		return nil
	}
	if l.seen[path] = true; len(l.seen) > maxReferences {
		return l.unsupported("it has more than %d references", maxReferences)
	}
	schema, err := get(ctx, path)
	switch code := errorCode(err); {
	case code == sr.ErrSubjectNotFound.Code, code == sr.ErrVersionNotFound.Code, code == sr.ErrSchemaNotFound.Code, apicurioLacks(err):
		return &missingError{refusal: l.unsupported("it refers to %s, which is not in the registry, %s", what, mayBeHidden)}
	case err != nil:
		return l.failure(err, "its reference to "+what)
	}
	_, err = l.parse(ctx, schema, inContext)
	return err
}

func (l *loader) unsupported(format string, args ...any) *schemas.Refusal {
	return schemas.Refuse(schemas.ReasonUnsupportedSchema, "%s: %s", l.key, fmt.Sprintf(format, args...))
}

func errorCode(err error) int {
	if response, ok := errors.AsType[*sr.ResponseError](err); ok {
		return response.ErrorCode
	}
	return 0
}

// registryError describes a failed request without its URL and the response's body:
// either may hold credentials, and the body may be a proxy's whole page.
func registryError(key schemaKey, err error) error {
	if response, ok := errors.AsType[*sr.ResponseError](err); ok {
		err = fmt.Errorf("HTTP %d %s%s", response.StatusCode, http.StatusText(response.StatusCode), advice(response))
	} else if transport, ok := errors.AsType[*url.Error](err); ok {
		err = transport.Err
	} else if _, ok := errors.AsType[*json.SyntaxError](err); ok {
		err = errors.New("the answer is not JSON; check the registry's URL and any proxy")
	} else if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	if text, _, page := strings.Cut(err.Error(), "<"); page || len(text) > maxQuoted {
		err = errors.New(clip(text))
	}
	return fmt.Errorf("get %s from the registry: %w", key, err)
}

func advice(response *sr.ResponseError) string {
	switch {
	case response.StatusCode == http.StatusUnauthorized, response.StatusCode == http.StatusForbidden:
		return "; check the registry's credentials"
	case response.StatusCode == http.StatusNotFound:
		return "; check the registry's URL and any proxy"
	case response.ErrorCode != 0:
		return fmt.Sprintf(", error code %d", response.ErrorCode)
	}
	return ""
}
