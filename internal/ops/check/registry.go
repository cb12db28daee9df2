package check

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/schemas"
)

const registryFix = "see that the registry is up, and that --registry-url and its credentials are right"

func checkRegistry(ctx context.Context, s *config.Settings, r *Report) {
	client, err := connect.Registry(s.Registry)
	if err != nil {
		r.add(Failed, "registry", err.Error(), registryFix)
		return
	}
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
			return
		case answer.StatusCode == http.StatusUnauthorized || answer.StatusCode == http.StatusForbidden:
			r.add(Failed, subject, httpStatus(answer), "give the registry's credentials, and let them read this subject and schemas by id")
		case answer.ErrorCode != sr.ErrSubjectNotFound.Code && answer.ErrorCode != sr.ErrSchemaNotFound.Code:
			r.add(Failed, subject, httpStatus(answer), registryFix)
		case !s.Registry.Register:
			r.add(Failed, subject, "does not hold AuditEventV1", "register schemas/AuditEventV1.avsc there, or allow --register-schemas")
		case answer.ErrorCode == sr.ErrSchemaNotFound.Code && incompatible(ctx, client, name, schema):
			r.add(Failed, subject, "holds a schema that AuditEventV1 is not compatible with", "use another topic")
		default:
			r.add(Warning, subject, "does not hold AuditEventV1 yet", "`auditsink run` will register it, if it may write to the subject")
		}
	}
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
