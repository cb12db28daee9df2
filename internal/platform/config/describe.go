package config

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strings"
)

// Value is what may be kept of a setting.
type Value struct {
	// Text has no secret, and goes into the audit log.
	Text string `json:"text"`
	// Fingerprint tells that a hidden URL has changed. It is too short to identify one, and stays out of the log.
	Fingerprint string `json:"fingerprint,omitempty"`
}

const hiddenText = "[hidden]"

// ofOneProcess are the settings in which the instances of one installation are expected to differ, and
// the one that only commands use. Instances may reach the database and Kafka by different ways, and
// `rebind` records a move to another cluster.
var ofOneProcess = []string{"instance-id", "http-addr", "ignore-variables", "kafka-brokers", "database-url", "database-url-file", "operator-key-file"}

// pathIsNoSecret are the URLs whose path says what is meant. Any other may have a token there.
var pathIsNoSecret = []string{"archive-url", "lake-url", "oidc-issuer", "registry-url"}

// Describe returns the settings that all instances should share, by name and without secrets.
func (s *Settings) Describe() map[string]Value {
	values := map[string]Value{}
	describeFields(reflect.ValueOf(s).Elem(), "", values)
	return values
}

func describeFields(group reflect.Value, prefix string, values map[string]Value) {
	for field, value := range group.Fields() {
		name := prefix + field.Tag.Get("name")
		if _, embedded := field.Tag.Lookup("embed"); embedded {
			describeFields(value, prefix+field.Tag.Get("prefix"), values)
		} else if name != prefix && !slices.Contains(ofOneProcess, name) {
			values[name] = describe(name, field.Tag.Get("placeholder"), value)
		}
	}
}

func describe(name, placeholder string, value reflect.Value) (v Value) {
	items := []reflect.Value{value}
	if value.Kind() == reflect.Slice {
		items = nil
		for _, item := range value.Seq2() {
			items = append(items, item)
		}
	}
	var texts []string
	for _, item := range items {
		text := fmt.Sprint(item.Interface())
		if item.Kind() == reflect.String {
			text = item.String()
		}
		switch isURL := strings.Contains(text, "://"); {
		case text == "":
		case item.Type() == reflect.TypeFor[Hidden]():
			if isURL && placeholder != "SECRET" {
				v.Fingerprint += fmt.Sprintf("%.4x", sha256.Sum256([]byte(withoutCredentials(text))))
			}
			text = hiddenText
		case strings.HasPrefix(placeholder, "FILE"):
			// A common mistake is to give the secret itself in place of its file.
			if _, err := os.Stat(text); err != nil {
				text = hiddenText
			}
		case placeholder == "KEY=VALUE":
			key, _, _ := strings.Cut(text, "=")
			text = key + "=" + hiddenText
		case name == "archive-recipients" && strings.Contains(strings.ToUpper(text), "AGE-SECRET-KEY"):
			text = hiddenText // nothing checks the recipients while there is no archive
		case isURL, (strings.Contains(placeholder, "URL") || name == "archive-s3-endpoint") && strings.Contains(text, "@"):
			text = publicURLs(text, slices.Contains(pathIsNoSecret, name))
		}
		texts = append(texts, text)
	}
	v.Text = strings.Join(texts, ",")
	return v
}

// withoutCredentials keeps a password, which may be weak enough to be guessed, out of a fingerprint.
func withoutCredentials(text string) string { return text[strings.LastIndex(text, "@")+1:] }

// publicURLs returns the scheme and host of each URL of a list with commas, and the path if asked.
func publicURLs(list string, withPath bool) string {
	var texts []string
	for text := range strings.SplitSeq(list, ",") {
		u, err := url.Parse(strings.TrimSpace(text))
		// The pieces of a password with a comma in it are no URLs, so nothing of such a list is shown.
		if err != nil || u.Scheme == "" || u.Opaque != "" || HasUnescapedAt(text) {
			return hiddenText
		}
		public := url.URL{Scheme: u.Scheme, Host: u.Host}
		if withPath {
			public.Path = u.Path
		}
		texts = append(texts, public.String())
	}
	return strings.Join(texts, ",")
}
