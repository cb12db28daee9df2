package topics

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
)

// EventSchemaID returns the id of AuditEventV1, under the subjects of both
// topics that carry it. It registers the schema there if allowed.
func EventSchemaID(ctx context.Context, registry *sr.Client, names config.Topics, register bool) (id int, err error) {
	schema := sr.Schema{Schema: schemas.EventV1}
	for _, topic := range []string{names.Latest, names.Events} {
		subject := topic + "-value"
		if register {
			id, err = registry.RegisterSchema(ctx, subject, schema, -1, -1)
		} else {
			var found sr.SubjectSchema
			found, err = registry.LookupSchema(ctx, subject, schema)
			id = found.ID
		}
		answer, answered := errors.AsType[*sr.ResponseError](err)
		switch {
		case err == nil:
		case !answered:
			return 0, outage.Of(outage.Registry, fmt.Errorf("get the schema id for subject %s: %w", subject, err))
		case answer.StatusCode == http.StatusConflict:
			return 0, outage.Fatalf("subject %s holds a schema that AuditEventV1 is not compatible with: use another topic", subject)
		case !register && (answer.ErrorCode == sr.ErrSubjectNotFound.Code || answer.ErrorCode == sr.ErrSchemaNotFound.Code):
			return 0, outage.Fatalf("subject %s does not hold AuditEventV1, or the registry hides it for lack of a permission: register schemas/AuditEventV1.avsc there, or allow --register-schemas", subject)
		default:
			// The body may be a proxy's whole HTML page.
			return 0, outage.Of(outage.Registry, fmt.Errorf("get the schema id for subject %s: HTTP %d, error code %d", subject, answer.StatusCode, answer.ErrorCode))
		}
	}
	return id, nil
}
