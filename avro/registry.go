package avro

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strings"

	twmb "github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

const (
	maxReferences  = 256
	maxSchemaBytes = 2 << 20 // of one schema with all that it refers to
)

// notFoundError means that the registry lacks a schema or one of its references.
// Unlike a plain Refusal it is cached only briefly, as the schema may be registered
// later.
type notFoundError struct{ refusal *schemas.Refusal }

func (a *notFoundError) Error() string { return a.refusal.Error() }

func notRegistered(key schemaKey) *schemas.Refusal {
	return schemas.Refuse(schemas.ReasonUnknownSchema, "%s is not in the registry", key)
}

// registrySchema is used instead of sr.Schema, which fails to decode a schema type
// that it does not know. That failure would be mistaken for an outage.
type registrySchema struct {
	Text       string               `json:"schema"`
	Type       string               `json:"schemaType"`
	References []sr.SchemaReference `json:"references"`
}

// loader fetches one schema and its references. Each schema has a SchemaCache
// of its own, because two may bind one name to different versions.
type loader struct {
	client *sr.Client
	key    schemaKey
	names  twmb.SchemaCache
	seen   map[string]bool
	bytes  int
}

// load returns a schema's plan. Its error is a *notFoundError, a *schemas.Refusal that
// is permanent, or else an outage of the registry.
func load(ctx context.Context, client *sr.Client, key schemaKey) (plan *node, err error) {
	l := loader{client: client, key: key, seen: map[string]bool{}}
	// Any producer can register a schema, and a crash on it would repeat at every start.
	defer func() {
		if cause := recover(); cause != nil {
			plan, err = nil, l.unsupported("%s", clip(fmt.Sprint("it cannot be compiled: ", cause)))
		}
	}()
	path := fmt.Sprintf("/schemas/ids/%d", key.id)
	if key.id == 0 {
		path = "/schemas/guids/" + key.guidText()
	}
	schema, err := l.get(ctx, path)
	switch {
	case errorCode(err) == sr.ErrSchemaNotFound.Code:
		return nil, &notFoundError{notRegistered(key)}
	case key.id == 0 && l.lacksGUIDs(ctx, err):
		return nil, &notFoundError{schemas.Refuse(schemas.ReasonUnknownSchema, "%s: the registry does not look schemas up by GUID", key)}
	case err != nil:
		return nil, registryError(key, err)
	}
	parsed, err := l.parse(ctx, schema)
	if err != nil {
		return nil, err
	}
	if plan, err = compile(parsed.Root()); err != nil {
		return nil, l.unsupported("%s", clip(err.Error()))
	}
	return plan, nil
}

func (l *loader) get(ctx context.Context, path string) (registrySchema, error) {
	var schema registrySchema
	err := l.client.Do(ctx, http.MethodGet, path, nil, &schema)
	if err == nil && schema.Text == "" {
		err = errors.New("the answer holds no schema")
	}
	return schema, err
}

// lacksGUIDs tells a registry that predates GUIDs from a proxy that has lost
// its registry. Both say 404, but only the first still answers for an id.
func (l *loader) lacksGUIDs(ctx context.Context, err error) bool {
	if response, ok := errors.AsType[*sr.ResponseError](err); !ok || response.StatusCode != http.StatusNotFound {
		return false
	}
	_, err = l.client.SchemaByID(ctx, math.MaxInt32)
	if errorCode(err) != sr.ErrSchemaNotFound.Code {
		return false
	}
	// The outage may have ended between the two requests.
	_, err = l.client.SchemaByGUID(ctx, l.key.guidText())
	response, ok := errors.AsType[*sr.ResponseError](err)
	return ok && response.StatusCode == http.StatusNotFound
}

func (l *loader) parse(ctx context.Context, schema registrySchema) (*twmb.Schema, error) {
	if schema.Type != "" && !strings.EqualFold(schema.Type, "AVRO") {
		return nil, l.unsupported("its type is %s, and only Avro is read", clip(schema.Type))
	}
	if l.bytes += len(schema.Text); l.bytes > maxSchemaBytes {
		return nil, l.unsupported("it is longer than %d bytes", maxSchemaBytes)
	}
	for _, reference := range schema.References {
		if err := l.loadReference(ctx, reference); err != nil {
			return nil, err
		}
	}
	parsed, err := parseLeniently(&l.names, schema.Text)
	if err != nil {
		return nil, l.unsupported("it is not valid Avro: %s", clip(err.Error()))
	}
	return parsed, nil
}

func (l *loader) loadReference(ctx context.Context, reference sr.SchemaReference) error {
	path := fmt.Sprintf("/subjects/%s/versions/%d", url.PathEscape(reference.Subject), reference.Version)
	if l.seen[path] {
		return nil
	}
	if l.seen[path] = true; len(l.seen) > maxReferences {
		return l.unsupported("it has more than %d references", maxReferences)
	}
	schema, err := l.get(sr.WithParams(ctx, sr.ShowDeleted), path)
	switch code := errorCode(err); {
	case code == sr.ErrSubjectNotFound.Code, code == sr.ErrVersionNotFound.Code, code == sr.ErrSchemaNotFound.Code:
		return &notFoundError{l.unsupported("it refers to version %d of subject %s, which is not in the registry",
			reference.Version, clip(reference.Subject))}
	case err != nil:
		return registryError(l.key, err)
	}
	_, err = l.parse(ctx, schema)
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
