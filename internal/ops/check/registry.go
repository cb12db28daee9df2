package check

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/sourcegraph/conc/iter"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/schemas"
)

const registryFix = "see that the registry is up, and that --registry-url and its credentials are right"

// checkRegistry tries the subjects as run would, and then what would fail only later.
func checkRegistry(ctx context.Context, s *config.Settings, r *Report) {
	client, err := connect.Registry(s.Registry)
	if err != nil {
		r.add(Failed, "registry", err.Error(), registryFix)
		return
	}
	endpoints, _ := s.Registry.Endpoints() // The client was made from them.
	if len(endpoints) > 1 {
		checkEachURL(ctx, s, endpoints, r)
	}
	if checkSubjects(ctx, client, s, r) {
		checkContext(ctx, client, s, endpoints[0], r)
		checkIDKind(ctx, s, endpoints[0], r)
	}
}

// checkEachURL finds a URL that is down, or leads to another registry, before a failover needs it.
func checkEachURL(ctx context.Context, s *config.Settings, endpoints []config.Endpoint, r *Report) {
	type answer struct {
		id  int
		err error
	}
	answers := iter.Mapper[config.Endpoint, answer]{MaxGoroutines: len(endpoints)}.Map(endpoints, func(e *config.Endpoint) answer {
		client, err := connect.RegistryAt(s.Registry, *e)
		if err != nil {
			return answer{err: err}
		}
		found, err := client.LookupSchema(ctx, s.Topics.Events+"-value", sr.Schema{Schema: schemas.EventV1})
		if response, ok := errors.AsType[*sr.ResponseError](err); ok {
			if err = nil; !isMissing(response) {
				err = errors.New(httpStatus(response))
			}
		}
		return answer{found.ID, err}
	})
	first := slices.IndexFunc(answers, func(a answer) bool { return a.err == nil })
	for i, a := range answers {
		switch subject := "registry " + endpoints[i].String(); {
		case a.err != nil && first < 0:
			r.add(Failed, subject, a.err.Error(), registryFix)
		case a.err != nil:
			r.add(Warning, subject, a.err.Error(), "another URL serves meanwhile; "+registryFix)
		case a.id != answers[first].id:
			r.add(Failed, subject, "does not give AuditEventV1 the same id as "+endpoints[first].String(),
				"list only replicas of one registry in --registry-url: in another, an id stands for another schema")
		default:
			r.add(OK, subject, "answers", "")
		}
	}
}

// checkContext warns if the producers register their schemas in another context, where
// the same ids stand for other schemas.
func checkContext(ctx context.Context, client *sr.Client, s *config.Settings, e config.Endpoint, r *Report) {
	if e.IsApicurio() {
		return
	}
	// A registry without contexts, or a login that may not list them, leaves nothing to compare.
	subjects, _ := client.Subjects(sr.WithParams(ctx, sr.SubjectPrefix(":*:")))
	for _, topic := range s.Topics.Commands {
		var contexts []string
		for _, subject := range subjects {
			if prefix, ok := strings.CutSuffix(subject, topic+"-value"); ok && (prefix == "" || strings.HasPrefix(prefix, ":.") && strings.HasSuffix(prefix, ":")) {
				contexts = append(contexts, cmp.Or(strings.Trim(prefix, ":"), "."))
			}
		}
		if len(contexts) > 0 && !slices.Contains(contexts, e.Context()) {
			r.add(Warning, "subject "+topic+"-value", fmt.Sprintf("is in the context %q, and ids are looked up in %q", contexts[0], e.Context()),
				"set --registry-context to the context that the producers use")
		}
	}
}

// checkIDKind tries Apicurio's own API, and warns of 8-byte ids whose kind is not stated.
func checkIDKind(ctx context.Context, s *config.Settings, e config.Endpoint, r *Report) {
	if s.Registry.LongIDs && s.Registry.IDKind == "" {
		r.add(Warning, "registry ids", "an 8-byte id may be Apicurio's global id or its content id, and a record is refused where that matters",
			"set --registry-id-kind to global or content, as the producers' apicurio.registry.use-id says")
	}
	if !e.IsApicurio() {
		return
	}
	e.API = "/apis/registry/v2"
	client, err := connect.RegistryAt(s.Registry, e)
	if err == nil {
		err = client.Do(ctx, http.MethodGet, fmt.Sprint("/ids/globalIds/", math.MaxInt32), nil, nil)
	}
	response, answered := errors.AsType[*sr.ResponseError](err)
	if err == nil || answered && bytes.Contains(response.Raw, []byte("ArtifactNotFoundException")) {
		r.add(OK, "registry ids", "Apicurio's own API answers for global ids", "")
		return
	}
	if answered {
		err = errors.New(httpStatus(response))
	}
	level := Warning
	if s.Registry.HasGlobalIDs() {
		level = Failed
	}
	r.add(level, "registry ids", "Apicurio's own API: "+err.Error(), "let auditsink read "+e.String()+", which global ids need")
}

func isMissing(answer *sr.ResponseError) bool {
	return answer.ErrorCode == sr.ErrSubjectNotFound.Code || answer.ErrorCode == sr.ErrSchemaNotFound.Code
}

// checkSubjects reports whether the registry answered.
func checkSubjects(ctx context.Context, client *sr.Client, s *config.Settings, r *Report) bool {
	schema := sr.Schema{Schema: schemas.EventV1}
	for _, topic := range []string{s.Topics.Events, s.Topics.Latest} {
		name := topic + "-value"
		subject := "subject " + name
		found, err := client.LookupSchema(ctx, name, schema)
		if err == nil {
			// Commands are read this way, which may need a permission of its own.
			_, err = client.SchemaByID(ctx, found.ID)
		}
		answer, answered := errors.AsType[*sr.ResponseError](err)
		switch {
		case err == nil:
			r.add(OK, subject, fmt.Sprintf("holds AuditEventV1, with id %d", found.ID), "")
		case !answered:
			r.add(Failed, "registry", err.Error(), registryFix)
			return false
		case answer.StatusCode == http.StatusUnauthorized || answer.StatusCode == http.StatusForbidden:
			r.add(Failed, subject, httpStatus(answer), "give the registry's credentials, and let them read this subject and schemas by id")
		case !isMissing(answer):
			r.add(Failed, subject, httpStatus(answer), registryFix)
		case !s.Registry.Register:
			r.add(Failed, subject, "does not hold AuditEventV1", "register schemas/AuditEventV1.avsc there, or allow --register-schemas")
		case answer.ErrorCode == sr.ErrSchemaNotFound.Code && incompatible(ctx, client, name, schema):
			r.add(Failed, subject, "holds a schema that AuditEventV1 is not compatible with", "use another topic")
		default:
			r.add(Warning, subject, "does not hold AuditEventV1 yet", "`auditsink run` will register it, if it may write to the subject")
		}
	}
	return true
}

// httpStatus leaves out the body, which may be a proxy's whole HTML page.
func httpStatus(answer *sr.ResponseError) string {
	return fmt.Sprintf("the registry answers HTTP %d, error code %d", answer.StatusCode, answer.ErrorCode)
}

func incompatible(ctx context.Context, client *sr.Client, subject string, schema sr.Schema) bool {
	const latest = -1
	result, err := client.CheckCompatibility(ctx, subject, latest, schema)
	return err == nil && !result.Is
}
