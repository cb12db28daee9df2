package notify

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// Receiver is one of --webhooks.
type Receiver struct {
	// Name stands for it in the database, the log and the metrics.
	Name   string
	Format string

	url config.Hidden
	// secrets each sign every request, so that a receiver can change from one to the next.
	secrets []config.Hidden
}

const (
	secretPrefix = "whsec_"
	// Standard Webhooks gives these bounds for a secret, in bytes.
	minSecret, maxSecret = 24, 64
)

// receiverName admits neither a URL nor a secret, so a name can be shown.
var receiverName = regexp.MustCompile(`^[a-z][a-z0-9-]{0,29}$`)

var lineEnd = regexp.MustCompile(`\r\n?|\n`)

// Configured returns the receivers of the settings. Its errors quote nothing that was typed but a
// valid name, as any other word may be a secret in the wrong place.
func Configured(s config.Webhooks) (receivers []Receiver, err error) {
	lines, position, err := readLines(s)
	if err != nil {
		return nil, err
	}
	for i, line := range lines {
		words := strings.Fields(line)
		if comment := slices.IndexFunc(words, func(w string) bool { return w[0] == '#' }); comment >= 0 {
			words = words[:comment]
		}
		if len(words) == 0 {
			continue
		}
		r, err := parseReceiver(words)
		if err == nil && find(receivers, r.Name) != nil {
			err = fmt.Errorf("the name %s is taken by an earlier receiver", r.Name)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", fmt.Sprintf(position, i+1), err)
		}
		receivers = append(receivers, r)
	}
	if s.File != "" && len(receivers) == 0 {
		return nil, errors.New("--webhooks-file names a file without a receiver")
	}
	return receivers, nil
}

// readLines returns the receivers as they were typed, and the format that names one by its number.
func readLines(s config.Webhooks) (lines []string, position string, err error) {
	for _, item := range s.Receivers {
		lines = slices.AppendSeq(lines, strings.Lines(strings.TrimSpace(string(item))))
	}
	if s.File == "" {
		return lines, "item %d of --webhooks", nil
	}
	if len(lines) > 0 {
		return nil, "", errors.New("--webhooks and --webhooks-file are both set: keep one")
	}
	data, err := config.ReadFile("webhooks-file", s.File)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	return lineEnd.Split(string(data), -1), "line %d of --webhooks-file", err
}

func parseReceiver(words []string) (r Receiver, err error) {
	r.Name = strings.ToLower(words[0])
	if len(words) < 2 || !receiverName.MatchString(r.Name) {
		return r, errors.New("expected NAME URL secret=whsec_BASE64, with spaces between; a name is a letter and up to 29 more letters, digits or dashes, and a comma in a URL is written %2C")
	}
	if r.url = config.Hidden(words[1]); !config.IsHTTPURL(words[1]) {
		return r, errors.New("the name must be followed by an http or https URL, with any password, and any other @, percent-encoded")
	}
	for i, word := range words[2:] {
		switch key, value, _ := strings.Cut(word, "="); strings.ToLower(key) {
		case "format":
			if r.Format != "" || formats[strings.ToLower(value)] == nil {
				return r, errors.New("it takes one format: json, slack or ocsf")
			}
			r.Format = strings.ToLower(value)
		case "secret":
			key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(value, secretPrefix))
			if err != nil || len(key) < minSecret || len(key) > maxSecret {
				return r, fmt.Errorf("a secret is %[1]s and the base64 of %d to %d random bytes: make one with `echo %[1]s$(openssl rand -base64 32)`", secretPrefix, minSecret, maxSecret)
			}
			r.secrets = append(r.secrets, config.Hidden(value))
		default:
			return r, fmt.Errorf("word %d must start with format= or secret=", i+3)
		}
	}
	if r.Format == "" {
		r.Format = formatJSON
	}
	// Slack checks no signature: its URL is the secret.
	if len(r.secrets) == 0 && r.Format != formatSlack {
		return r, errors.New("it needs secret=whsec_BASE64, with which its requests are signed; only format=slack goes without")
	}
	return r, nil
}

func find(receivers []Receiver, name string) *Receiver {
	if i := slices.IndexFunc(receivers, func(r Receiver) bool { return r.Name == name }); i >= 0 {
		return &receivers[i]
	}
	return nil
}

// InTheClear reports whether its requests leave this machine without TLS.
func (r Receiver) InTheClear() bool {
	u, err := url.Parse(string(r.url))
	if err != nil || u.Scheme == "https" || u.Hostname() == "localhost" {
		return false
	}
	address, err := netip.ParseAddr(u.Hostname())
	return err != nil || !address.IsLoopback()
}
