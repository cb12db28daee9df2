package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// scopedPaths are the routes that a reader with a scope may use. Any other refuses that reader, so
// a new route gives nothing away until somebody has bound it and listed it here.
var scopedPaths = []string{
	// These read through reader, readerFor or lettersFor, which have the scope.
	"/events", "/events/{eventId}", "/events/{eventId}/proof", "/counts", "/top", "/feed", "/export", "/evidence", reportPath,
	"/dead-letters", "/dead-letters/groups", "/dead-letters/{recordId}", "/dead-letters/retry", "/dead-letters/discard",
	"/alerts", "/alerts/{alertId}", "/alerts/{alertId}/acknowledge",
	// This leaves out what it has on topics and dead letters.
	"/status",
	// These hold nothing of any event.
	"/me", "/catalog", "/reports", "/ledger/checkpoint", "/ledger/consistency",
}

// bindScope resolves the caller's scope, if there is one, for readerFor to apply. It does so for each
// request, so that the words of a scope follow the catalogue as those of a search do.
func (s *Server) bindScope(c *call, route route) (err error) {
	if c.principal.Scope == "" {
		return nil
	}
	if !slices.Contains(scopedPaths, route.path) {
		return &problem{status: http.StatusForbidden, text: "this needs a token without a scope"}
	}
	c.scope, err = s.reader(c).ResolveScope(c.ctx, c.principal.Scope)
	if invalid, ok := errors.AsType[*filter.Error](err); ok {
		return &problem{status: http.StatusForbidden, text: "the token's scope is not valid, so it gives no access: " + invalid.Problem}
	}
	return err
}
