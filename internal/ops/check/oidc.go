package check

import (
	"context"
	"fmt"
	"strings"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkOIDC asks the issuer what the API and the viewer's sign-in will ask it.
func checkOIDC(ctx context.Context, s *config.Settings, r *Report) {
	o := s.API.OIDC
	issuer := token.NewIssuer(o)
	if issuer == nil {
		return
	}
	switch keys, err := issuer.CountKeys(ctx); {
	case err != nil:
		r.add(Failed, "oidc issuer", err.Error(), "give --oidc-issuer exactly as the provider's tokens spell it; for a private CA, set SSL_CERT_FILE")
		return
	case keys == 0:
		r.add(Failed, "oidc issuer", "it publishes no key, so every JWT is refused", "give the provider a signing key")
	default:
		r.add(OK, "oidc issuer", fmt.Sprintf("%s publishes its keys; tokens must be for %q", o.Issuer, o.Audience), "")
	}
	if o.ClientID == "" {
		return
	}
	switch unlisted, err := issuer.TrySignIn(ctx); {
	case err != nil:
		r.add(Failed, "oidc sign-in", err.Error(), "register the client as docs/sign-in.md describes, and correct --oidc-client-id or its secret")
	case len(unlisted) > 0:
		r.add(Warning, "oidc sign-in", fmt.Sprintf("the issuer does not list the OAuth scopes %q", unlisted), "correct --oidc-request-scopes, unless signing in works")
	default:
		r.add(OK, "oidc sign-in", fmt.Sprintf("the issuer does not refuse the client %q; its redirect URI and users' claims were not tried", o.ClientID), "")
	}
}

// checkGroups says what each group is given. It reads the scopes in the installation's vocabulary,
// since a misspelt word after a minus sign would exclude nothing.
func checkGroups(ctx context.Context, s *config.Settings, r *Report) {
	grants, err := s.API.OIDC.Grants()
	if err != nil {
		r.add(Failed, "oidc groups", err.Error(), "correct --oidc-groups")
	}
	if len(grants) == 0 {
		return
	}
	// checkPostgres reports a database that cannot be read.
	store, unopened := postgres.Open(ctx, s)
	if unopened == nil {
		defer store.Close()
	}
	for _, g := range grants {
		subject, detail := fmt.Sprintf("oidc group %q", g.Group), g.Role+" of "+g.Scope
		if g.Scope == "" {
			r.add(OK, subject, g.Role+" of all events", "")
			continue
		}
		f := &filter.Filter{Query: g.Scope}
		var vocabulary *filter.Vocabulary
		if unopened == nil {
			vocabulary, _ = store.Vocabulary(ctx, f) // an error leaves it empty
		}
		if vocabulary == nil || len(vocabulary.Actions) == 0 {
			r.add(Warning, subject, detail+"; the catalogue could not be read to check its words", "check again once `auditsink run` has started")
		} else if scope, err := f.Resolve(vocabulary); err != nil {
			r.add(Failed, subject, detail+": "+err.Error(), "correct --oidc-groups")
		} else if len(scope.Warnings) > 0 {
			r.add(Warning, subject, detail+": "+strings.Join(scope.Warnings, "; "), "correct --oidc-groups, unless old events have that word")
		} else if query.OpensOwnEvents(scope) {
			r.add(Warning, subject, detail+"; that also matches auditsink's own events, which tell what others searched for and viewed", "add own:false to the scope")
		} else {
			r.add(OK, subject, detail, "")
		}
	}
}
