package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestRegistryEndpoints(t *testing.T) {
	for _, c := range []struct{ url, context, want string }{
		{"a:1, b:2,", "", "http://a:1 http://b:2"},
		{"https://u:p,a,ss@a/x/, HTTPS://b,c", "", "u/p,a,ss@https://a/x https://b http://c"},
		{"http://a/x%2Fy/apis/ccompat/v7/,http://b/apis/ccompat/v7", "", "http://a/x%2Fy/apis/ccompat/v7 http://b/apis/ccompat/v7"},
		{"a,b/x", "prod", "http://a/contexts/.prod http://b/x/contexts/.prod"},
		{"a", ":.prod:", "http://a/contexts/.prod"},
		{"a", ".", "http://a"},
		{"a/contexts/.prod", "prod", "http://a/contexts/.prod"},

		{",", "", "is not set"},
		{"a/contexts/.prod", "test", "keep one"},
		{"a/contexts/.prod,b", "", "replicas of one registry"},
		{"a/apis/ccompat/v7,b", "", "replicas of one registry"},
		{"a/apis/ccompat/v7", "prod", "no schema contexts"},
		{"a/apis/registry/v2", "", "/apis/ccompat/v6"},
		{"a", "../x", "must be letters"},
		{"a,ftp://b", "", "is not valid"},
	} {
		endpoints, err := Registry{URL: c.url, Context: c.context}.Endpoints()
		var got []string
		for _, e := range endpoints {
			login := fmt.Sprintf("%s/%s@", e.Credentials.Username, string(e.Credentials.Password))
			got = append(got, strings.TrimPrefix(login, "/@")+e.String())
		}
		if err == nil && strings.Join(got, " ") != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q in context %q: got %q, %v, want %s", c.url, c.context, got, err, c.want)
		}
	}
}
