package query

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// CommandAccess describes the read of a command, such as "dead-letters show", that an operator
// runs straight against Postgres.
func CommandAccess(by event.Actor, command, targetType string, parameters url.Values) *Access {
	return &Access{
		By: by, TargetType: targetType, RequestID: uuid.NewString(), Filter: FormatParameters(parameters),
		Detail: map[string]string{"request": "auditsink " + command},
	}
}

// RecordCommand records the read of a command, which must give out no content before it has
// succeeded. Where the database cannot take the record, it says so on notes and lets the read go
// on. Refusing would protect nothing, because the same role can read the same rows in SQL.
func (a *Access) RecordCommand(ctx context.Context, store *postgres.Store, action string, notes io.Writer) (recorded bool, err error) {
	obstacle, err := store.ObstacleToRecordingReads(ctx)
	if err != nil {
		return false, err
	}
	if obstacle != "" {
		_, _ = fmt.Fprintf(notes, "This %s cannot record reads, so this one is not in the audit log.\n", obstacle)
		return false, nil
	}
	// A command line may name thousands of events. Its records share the request id.
	parts := splitFilter(a.Filter)
	for i, filter := range parts {
		part := *a
		if part.Filter = filter; len(parts) > 1 {
			part.Detail["part"] = fmt.Sprintf("%d of %d", i+1, len(parts))
		}
		if err := part.Record(ctx, store, action, http.StatusOK); err != nil {
			return false, err
		}
	}
	return true, nil
}

// splitFilter cuts a filter into parts of at most MaxFilterBytes, between two parameters where
// it can, and never within a character.
func splitFilter(filter string) (parts []string) {
	for len(filter) > MaxFilterBytes {
		end := strings.LastIndexByte(filter[:MaxFilterBytes], '&') + 1
		if end == 0 {
			for end = MaxFilterBytes; end > MaxFilterBytes-utf8.UTFMax && !utf8.RuneStart(filter[end]); {
				end--
			}
		}
		parts, filter = append(parts, filter[:end]), filter[end:]
	}
	return append(parts, filter)
}
