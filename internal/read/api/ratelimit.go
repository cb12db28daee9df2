package api

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// rateLimiter holds a token bucket for each of the most recently seen callers.
type rateLimiter struct {
	buckets *lru.Cache[string, *rate.Limiter]
}

func newRateLimiter() *rateLimiter {
	buckets, _ := lru.New[string, *rate.Limiter](10000) // fails only for a size below 1
	return &rateLimiter{buckets}
}

// take returns 0 if the key may make a request now, and counts that request. Otherwise it
// returns how long the caller must wait.
func (l *rateLimiter) take(key string, limit rate.Limit, burst int) time.Duration {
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
