package api

import (
	"errors"
	"net/http"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/auditsink/auditsink/internal/read/token"
)

// A token that can do nothing gets this many of its refusals recorded one by one.
const (
	uselessBurst = 10
	uselessEvery = time.Minute
)

// admit finds out who is asking. What it refuses is recorded only in the
// summary, so that nobody can flood the log.
func (s *Server) admit(c *call) *problem {
	unauthorized := &problem{status: http.StatusUnauthorized, text: "send a valid token in the header Authorization: Bearer TOKEN"}
	holder, err := s.identify(c)
	switch {
	case errors.Is(err, token.ErrUnknown):
		s.turnedAway.add(unauthenticated, c, "")
		return unauthorized
	case err != nil:
		if c.r.Context().Err() == nil {
			s.warn("the API cannot check tokens", err, "requestId", c.read.RequestID)
		}
		return &problem{status: http.StatusServiceUnavailable, text: "the token could not be checked: the server's log says why"}
	}

	key, limit, burst := holder.Type+"/"+holder.ID, rate.Limit(s.settings.API.Rate), s.settings.API.Burst
	if holder.Lapsed != "" || holder.Role == "" {
		key, limit, burst = "useless/"+key, rate.Every(uselessEvery), uselessBurst
	}
	switch wait := s.limits.take(key, limit, burst); {
	case wait > 0 && holder.Lapsed != "":
		s.turnedAway.add(unauthenticated, c, holder.Name)
		return unauthorized
	case wait > 0:
		s.turnedAway.add(rateLimited, c, holder.Name)
		return &problem{status: http.StatusTooManyRequests, text: "too many requests with this token", retryAfter: wait}
	}
	c.holder, c.read.By = holder, holder.Actor()
	c.read.About["ROLE"], c.read.About["SUBJECT"] = string(holder.Role), holder.ID
	return nil
}

// identify reads the header alone: a cookie would invite forged requests, and
// a URL ends up in logs.
func (s *Server) identify(c *call) (*token.Holder, error) {
	scheme, secret, _ := strings.Cut(c.r.Header.Get("Authorization"), " ")
	switch secret = strings.TrimSpace(secret); {
	case !strings.EqualFold(scheme, "Bearer"):
	case token.IsOwn(secret):
		return s.tokens.Look(c.ctx, secret)
	case s.issuer != nil:
		return s.issuer.Look(c.ctx, secret)
	}
	return nil, token.ErrUnknown
}

// limits holds a token bucket for each of the holders seen last.
type limits struct {
	buckets *lru.Cache[string, *rate.Limiter]
}

func newLimits() *limits {
	buckets, _ := lru.New[string, *rate.Limiter](10000) // fails only for a size below 1
	return &limits{buckets}
}

// take uses up one request, or returns how long it is until there is one.
func (l *limits) take(key string, limit rate.Limit, burst int) time.Duration {
	bucket, found := l.buckets.Get(key)
	if !found {
		bucket = rate.NewLimiter(limit, burst)
		if other, raced, _ := l.buckets.PeekOrAdd(key, bucket); raced {
			bucket = other
		}
	}
	if bucket.Allow() {
		return 0
	}
	return max(time.Duration((1-bucket.Tokens())/float64(limit)*float64(time.Second)), time.Millisecond)
}
