package api

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditsink/auditsink/internal/read/token"
)

// These limit the requests of a token that is expired, revoked or without a role. Each of
// its refusals is an audit event, so it gets a much lower rate than a working token.
const (
	noAccessBurst    = 10
	noAccessInterval = time.Minute
)

// authenticate identifies the caller and applies the rate limit. A request that it rejects
// is only counted, and gets no audit event of its own, so that nobody can flood the audit
// log. An expired or revoked token passes here, and dispatch refuses it.
func (s *Server) authenticate(c *call) *problem {
	unauthorized := &problem{status: http.StatusUnauthorized, text: "send a valid token in the header Authorization: Bearer TOKEN"}
	principal, err := s.lookUpToken(c)
	switch {
	case errors.Is(err, token.ErrUnknown):
		s.rejections.add(unauthenticated, c, "")
		s.logRefusal(c, err)
		return unauthorized
	case err != nil:
		if c.r.Context().Err() == nil {
			s.warn("the API cannot check tokens", err, "requestId", c.access.RequestID)
		}
		return &problem{status: http.StatusServiceUnavailable, text: "the token could not be checked: the server's log says why"}
	}

	key, limit, burst := principal.Type+"/"+principal.ID, rate.Limit(s.settings.API.Rate), s.settings.API.Burst
	if principal.Inactive != "" || principal.Role == "" {
		key, limit, burst = "no-access/"+key, rate.Every(noAccessInterval), noAccessBurst
		s.logRefusal(c, noAccess(principal))
	}
	switch wait := s.limiter.take(key, limit, burst); {
	case wait > 0 && principal.Inactive != "":
		s.rejections.add(unauthenticated, c, principal.Name)
		return unauthorized
	case wait > 0:
		s.rejections.add(rateLimited, c, principal.Name)
		return &problem{status: http.StatusTooManyRequests, text: "too many requests with this token", retryAfter: wait}
	}
	c.principal, c.access.By = principal, principal.Actor()
	c.access.SourceMeta["ROLE"], c.access.SourceMeta["SUBJECT"] = string(principal.Role), principal.ID
	return nil
}

// lookUpToken takes the token from the Authorization header only. A cookie would allow
// cross-site request forgery, and a token in a URL would end up in logs.
func (s *Server) lookUpToken(c *call) (*token.Principal, error) {
	scheme, secret, _ := strings.Cut(c.r.Header.Get("Authorization"), " ")
	switch secret = strings.TrimSpace(secret); {
	case !strings.EqualFold(scheme, "Bearer") || secret == "":
		return nil, &token.Refusal{Reason: "the request has no header Authorization: Bearer TOKEN"}
	case token.IsOwn(secret):
		return s.tokens.Authenticate(c.ctx, secret)
	case s.issuer != nil:
		return s.issuer.Authenticate(c.ctx, secret)
	}
	return nil, &token.Refusal{Reason: "it is not a token of auditsink's, and --oidc-issuer is not set"}
}

// noAccess says why a principal may do nothing.
func noAccess(p *token.Principal) error {
	if p.Inactive != "" {
		return &token.Refusal{Reason: "it is " + p.Inactive, Detail: fmt.Sprintf("its name is %q", p.Name)}
	}
	return &token.Refusal{Reason: "it gives no role", Detail: fmt.Sprintf("for %q, %s", p.Name, p.NoRole)}
}
