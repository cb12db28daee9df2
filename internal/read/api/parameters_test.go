package api

import (
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
)

var searchParameters = slices.Concat(filterNames, []string{"order"})

func parseQuery(raw string) (*call, *problem) {
	c := &call{r: &http.Request{URL: &url.URL{RawQuery: raw}}}
	return c, c.parse(searchParameters)
}

func TestAnUnencodedPlusSignStaysAnOffset(t *testing.T) {
	c, invalid := parseQuery("from=2026-03-02T01:00:00+09:00")
	if s, err := c.search(); invalid != nil || err != nil || s.Values().Get("from") != "2026-03-01T16:00:00Z" {
		t.Errorf("got %+v: %v, %v", s, invalid, err)
	}
}

// FuzzParameters checks that a query string is refused as the client's error, or else
// is read as net/url reads it, recorded in full, and applied in full.
func FuzzParameters(f *testing.F) {
	for _, seed := range []string{
		"", "&&", "action=VIEWED&action=DELETED&order=asc", "from=2026-01-01&to=2026-02-01T00:00+09:00&own=false", "entity=CUSTOMER/cust-1",
		"detail=shop=%E6%9D%B1+%26+co", "attribute=ROLE=a;b", "service=%zz", "service=%00", "service", "=x", "own=true&own=false", "%61ction=A", "outcome=no",
		"targetId=" + strings.Repeat("x", query.MaxFilterBytes), strings.Repeat("action=A&", 1000), "service=" + strings.Repeat("%26", 3000),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		c, invalid := parseQuery(raw)
		if invalid != nil {
			if invalid.status != http.StatusBadRequest {
				t.Fatalf("got %+v", invalid)
			}
			return
		}
		// net/url refuses a semicolon, and has a limit on separators. To the API they are text and padding.
		pairs := strings.FieldsFunc(strings.ReplaceAll(raw, ";", "%3B"), func(r rune) bool { return r == '&' })
		want, err := url.ParseQuery(strings.Join(pairs, "&"))
		if err != nil || !reflect.DeepEqual(c.values, want) {
			t.Fatalf("got %v, and net/url gives %v: %v", c.values, want, err)
		}
		if c.access.Filter != query.FormatParameters(want) || len(c.access.Filter) > query.MaxFilterBytes {
			t.Fatalf("recorded %q", c.access.Filter)
		}
		s, err := c.search()
		if err == nil {
			err = s.Check()
		}
		if err != nil {
			_, isProblem := errors.AsType[*problem](err)
			if _, isFilter := errors.AsType[*filter.Error](err); !isProblem && !isFilter {
				t.Fatalf("%v names no parameter", err)
			}
			return
		}
		for _, name := range []string{"own", "voided"} {
			if want.Has(name) {
				want.Set(name, strings.ToLower(want.Get(name)))
			}
		}
		applied := s.Values()
		for _, name := range append([]string{"q", "own", "voided"}, listNames...) {
			if !slices.Equal(applied[name], slices.Sorted(slices.Values(want[name]))) {
				t.Fatalf("%s is %q, and the search has %q", name, want[name], applied[name])
			}
		}
	})
}
