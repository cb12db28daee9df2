package config

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// The values of --registry-id-kind.
const (
	ContentIDs   = "content"
	GlobalIDs    = "global"
	AllGlobalIDs = "all-global"
)

// Registry says how to reach the schema registry.
type Registry struct {
	URL      string `name:"registry-url" placeholder:"URL" help:"A Confluent-compatible schema registry, or its replicas with commas between. For Apicurio it ends in /apis/ccompat/v6 or later."`
	Context  string `name:"registry-context" placeholder:"NAME" help:"The schema context of the commands and of the output topics. The default context if unset."`
	Register bool   `name:"register-schemas" default:"true" negatable:"" help:"Register the output topics' schema at start. If off, it is looked up."`
	LongIDs  bool   `name:"registry-long-ids" help:"Commands may carry 8-byte schema ids. Apicurio's URL implies it, and so does --registry-id-kind."`
	IDKind   string `name:"registry-id-kind" placeholder:"KIND" help:"Which of Apicurio's ids an 8-byte prefix holds: global or content. With all-global, a 4-byte prefix holds a global id too."`

	RegistrySecurity `embed:""`
}

// HasGlobalIDs reports whether the commands' prefixes hold Apicurio's global ids.
func (r Registry) HasGlobalIDs() bool { return r.IDKind == GlobalIDs || r.IDKind == AllGlobalIDs }

// Endpoint is one of the registry's URLs.
type Endpoint struct {
	// Root is the URL without its credentials, and without API.
	Root *url.URL
	// API is the end of the path that selects Apicurio's Confluent-compatible API or a
	// schema context. It is empty for neither.
	API         string
	Credentials Credentials
}

func (e Endpoint) String() string {
	u := *e.Root
	u.Path, u.RawPath = u.Path+e.API, u.EscapedPath()+e.API
	return u.String()
}

// IsApicurio reports whether the path is that of Apicurio Registry.
func (e Endpoint) IsApicurio() bool { return strings.HasPrefix(e.API, "/apis/ccompat/") }

// Context returns the name of the schema context. That of the default one is a dot.
func (e Endpoint) Context() string {
	if name, ok := strings.CutPrefix(e.API, "/contexts/"); ok {
		return contextName(name)
	}
	return "."
}

// contextName gives one spelling to prod, .prod and :.prod:, as the registry does.
func contextName(text string) string { return "." + strings.TrimPrefix(strings.Trim(text, ":"), ".") }

var (
	apiPath        = regexp.MustCompile(`/(apis/ccompat/v\d+|contexts/[^/]+)$`)
	apicurioOwnAPI = regexp.MustCompile(`/apis/registry/v\d+$`)
	validContext   = regexp.MustCompile(`^\.([\w-][\w.+-]*)?$`)
	nextURL        = regexp.MustCompile(`,\s*(?i:https?)://`)
)

// Endpoints returns the registry's URLs, of which there is at least one.
func (r Registry) Endpoints() ([]Endpoint, error) {
	texts := splitURLs(r.URL)
	if len(texts) == 0 {
		return nil, Missing("registry-url")
	}
	endpoints := make([]Endpoint, len(texts))
	for i, text := range texts {
		var err error
		if endpoints[i], err = r.endpoint(text); err != nil {
			return nil, err
		}
		if endpoints[i].API != endpoints[0].API {
			return nil, errors.New("the URLs in --registry-url must be replicas of one registry, and these end in different contexts or APIs")
		}
	}
	return endpoints, nil
}

// splitURLs splits a list at its commas, but not at those in a URL's password.
func splitURLs(list string) (texts []string) {
	for list != "" {
		end := len(list)
		if next := nextURL.FindStringIndex(list); next != nil {
			end = next[0]
		}
		host := strings.LastIndex(list[:end], "@") + 1
		items := strings.Split(list[host:end], ",")
		items[0] = list[:host] + items[0]
		texts, list = append(texts, items...), strings.TrimPrefix(list[end:], ",")
	}
	return trimList(texts)
}

func (r Registry) endpoint(text string) (Endpoint, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := parseHTTP("registry-url", text)
	if err != nil {
		return Endpoint{}, err
	}
	e := Endpoint{Root: u, Credentials: r.Credentials}
	if u.User != nil {
		if e.Credentials != (Credentials{}) {
			return e, errors.New("--registry-url holds credentials, and so do other --registry-* settings: take them out of the URL")
		}
		password, _ := u.User.Password()
		e.Credentials.Username, e.Credentials.Password, u.User = u.User.Username(), Hidden(password), nil
	}
	path := strings.TrimRight(u.Path, "/")
	e.API = apiPath.FindString(path)
	u.Path, u.RawPath = strings.TrimSuffix(path, e.API), strings.TrimSuffix(strings.TrimRight(u.RawPath, "/"), e.API)

	switch name := contextName(cmp.Or(r.Context, e.Context())); {
	case apicurioOwnAPI.MatchString(path):
		return e, errors.New("--registry-url names Apicurio's own API: end it in /apis/ccompat/v6 or later instead, and auditsink finds the other")
	case r.Context == "" || name == e.Context():
	case !validContext.MatchString(name):
		return e, errors.New("--registry-context must be letters, digits, '.', '_', '+' or '-'")
	case e.IsApicurio():
		return e, errors.New("--registry-context is set, and Apicurio has no schema contexts")
	case e.API != "":
		return e, errors.New("--registry-url ends in one context, and --registry-context names another: keep one")
	default:
		e.API = "/contexts/" + name
	}
	return e, nil
}
