package api

import (
	"errors"
	"net"
	"net/http"
	"net/url"

	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

// Anyone can make the server ask the issuer to redeem a code, so these limit that for each address.
const (
	signInRate  = 5
	signInBurst = 50
	// maxSignInBytes leaves room for the long codes of some issuers.
	maxSignInBytes = 16 << 10
)

// MountSignIn adds the routes by which the viewer signs in at the issuer. They belong to the
// viewer and not to the API: they take no token, read no event and set no cookie. The server
// talks to the issuer for the browser, so that the viewer's content policy need not allow another host.
func (s *Server) MountSignIn(mux *http.ServeMux) {
	mux.Handle("GET /sign-in", s.signInHandler(s.describeSignIn))
	if s.settings.API.OIDC.ClientID != "" {
		mux.Handle("POST /sign-in/start", s.signInHandler(s.startSignIn))
		mux.Handle("POST /sign-in/finish", s.signInHandler(s.finishSignIn))
	}
}

func (s *Server) signInHandler(serve func(*call) (any, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer s.logPanic()
		r.Body = http.MaxBytesReader(w, r.Body, maxSignInBytes)
		address, _, _ := net.SplitHostPort(r.RemoteAddr)
		c := &call{ctx: r.Context(), w: w, r: r, access: query.Access{RequestID: setHeaders(w, r), SourceMeta: map[string]string{"IP_ADDRESS": address}}}
		result, err := serve(c)
		if err != nil {
			s.sendError(c, s.signInProblem(c, err))
			return
		}
		body, _ := asJSON(result) // strings always encode
		s.send(c, http.StatusOK, body)
	})
}

func (s *Server) signInProblem(c *call, err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if refusal, ok := errors.AsType[*token.Refusal](err); ok {
		s.rejections.add(unauthenticated, c, "")
		s.logRefusal(c, err)
		return &problem{status: http.StatusUnauthorized, text: query.Truncate(refusal.Error(), maxDetailBytes)}
	}
	if c.ctx.Err() == nil {
		s.warn("the viewer cannot sign anyone in", err, "requestId", c.access.RequestID)
	}
	return &problem{status: http.StatusServiceUnavailable, text: "the identity provider could not be asked: the server's log says why"}
}

// describeSignIn says whether there is a provider. It does not ask the issuer, whose outage must not
// keep anyone from pasting a token.
func (s *Server) describeSignIn(*call) (any, error) {
	return map[string]bool{"provider": s.settings.API.OIDC.ClientID != ""}, nil
}

func (s *Server) startSignIn(c *call) (any, error) {
	form, err := signInForm(c, "viewer")
	if err != nil {
		return nil, err
	}
	return s.issuer.StartSignIn(form.Get("viewer"), form.Get("again") == "true")
}

func (s *Server) finishSignIn(c *call) (any, error) {
	form, err := signInForm(c, "viewer", "code", "verifier")
	if err != nil {
		return nil, err
	}
	if wait := s.limiter.take("sign-in/"+c.access.SourceMeta["IP_ADDRESS"], signInRate, signInBurst); wait > 0 {
		s.rejections.add(rateLimited, c, "")
		return nil, &problem{status: http.StatusTooManyRequests, text: "too many sign-ins from this address", retryAfter: wait}
	}
	jwt, err := s.issuer.FinishSignIn(c.ctx, token.Callback{Code: form.Get("code"), Verifier: form.Get("verifier"), Issuer: form.Get("iss"), Viewer: form.Get("viewer")})
	return map[string]string{"token": jwt}, err
}

func signInForm(c *call, required ...string) (url.Values, error) {
	if c.r.ParseForm() != nil {
		return nil, &problem{status: http.StatusBadRequest, text: "the body must be a form of at most 16 KiB"}
	}
	for _, name := range required {
		if c.r.PostForm.Get(name) == "" {
			return nil, badParameter(name, "it is missing")
		}
	}
	return c.r.PostForm, nil
}
