package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"
)

// Stamps says who time-stamps the ledger's checkpoints, and who cosigns them.
type Stamps struct {
	Authorities []Hidden      `name:"timestamp-urls" placeholder:"URL" help:"RFC 3161 authorities, tried in this order. A URL may hold a user and a password. Nothing is stamped if unset."`
	Roots       string        `name:"timestamp-roots" placeholder:"FILE" help:"The authorities' root certificates, in PEM. 'verify' checks time stamps only with these."`
	Interval    time.Duration `name:"timestamp-interval" default:"5m" help:"How often the newest checkpoint is stamped."`
	Timeout     time.Duration `name:"timestamp-timeout" default:"10s" help:"How long an authority has to answer, before the next is tried."`
	PauseAfter  time.Duration `name:"timestamp-pause-after" default:"0s" help:"Pause ingestion while no stamp has succeeded for this long. 0 never pauses."`

	Witnesses []Hidden `name:"witnesses" group:"Witnesses" placeholder:"'KEY URL'" help:"C2SP tlog-witness servers that are to cosign checkpoints, each as its verifier key, a space and its URL."`
}

// StampsOverdue returns how old the newest stamp may be before one counts as missed.
func (s *Settings) StampsOverdue() time.Duration {
	return 2 * max(s.Stamps.Interval, s.Ledger.Heartbeat)
}

// IsHTTPURL reports whether text is an http or https URL with any password percent-encoded. It
// returns no error, as the parser's own would quote the password.
func IsHTTPURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && !HasUnescapedAt(text)
}

func (s *Settings) completeStamps() error {
	var problems []error
	given := s.Stamps.Authorities
	s.Stamps.Authorities = nil
	for _, item := range given {
		text := strings.TrimSpace(string(item))
		if text == "" {
			continue
		}
		s.Stamps.Authorities = append(s.Stamps.Authorities, Hidden(text))
		if !IsHTTPURL(text) {
			problems = append(problems, fmt.Errorf("item %d of --timestamp-urls must be an http or https URL, with any password percent-encoded", len(s.Stamps.Authorities)))
		}
	}
	if s.Stamps.Interval < time.Second {
		problems = append(problems, errors.New("--timestamp-interval must be at least 1s"))
	}
	if s.Stamps.Timeout <= 0 {
		problems = append(problems, errors.New("--timestamp-timeout must be above 0"))
	}
	if s.Stamps.PauseAfter != 0 && s.Stamps.PauseAfter <= s.StampsOverdue() {
		problems = append(problems, fmt.Errorf("--timestamp-pause-after must be 0, or above %s: twice the longer of --timestamp-interval and --checkpoint-heartbeat", s.StampsOverdue()))
	}
	return errors.Join(problems...)
}
