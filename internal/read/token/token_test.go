package token

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
)

func TestRoles(t *testing.T) {
	for role, includes := range map[Role][]Role{"": nil, "root": nil, Viewer: {Viewer}, Auditor: {Viewer, Auditor}, Admin: {Viewer, Auditor, Admin}} {
		for _, needed := range roles {
			if role.Includes(needed) != slices.Contains(includes, needed) {
				t.Errorf("%q.Includes(%s) is %v", role, needed, role.Includes(needed))
			}
		}
	}
}

func TestNames(t *testing.T) {
	for name, valid := range map[string]bool{
		"vera": true, "山田 太郎": true, "ci/nightly@example.com": true, strings.Repeat("山", 63): true,
		"": false, "-x": false, "vera ": false, "vera\n": false, "a\x1b[2J": false, "a\u202eb": false, strings.Repeat("a", 64): false,
	} {
		if err := CheckName(name); (err == nil) != valid {
			t.Errorf("%q gave %v", name, err)
		}
	}
}

func TestRolesAreReadFromAClaimPath(t *testing.T) {
	var claims map[string]any
	readtest.Must(t, json.Unmarshal([]byte(`{"scope": "a b", "realm": {"roles": ["c", 1, "d"]}, "https://example.com/app": {"roles": "e"}, "n": 1}`), &claims))
	for path, want := range map[string]string{
		"scope": "[a b]", "realm.roles": "[c d]", "https://example.com/app.roles": "[e]", "realm": "[]", "roles": "[]", "scope.a": "[]", "n": "[]",
	} {
		if got := fmt.Sprint(stringList(claim(claims, path))); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

// FuzzParseLifetime checks above all that nothing is read as 0, which Create takes to mean "never expires".
func FuzzParseLifetime(f *testing.F) {
	for _, seed := range []string{"8h", "90d", "1ms", "65535d", "65536d", "0d", "0s", "1ns", "-1h", "-1d", "1.5d", "d", "", "1h2d", "9999999h"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, _ := time.ParseDuration(text)
		if days, err := strconv.Atoi(strings.TrimSuffix(text, "d")); err == nil && strings.TrimLeft(text, "0123456789") == "d" && days < 1<<16 {
			want = time.Duration(days) * 24 * time.Hour
		}
		if got, err := ParseLifetime(text); (err == nil) != (want >= time.Millisecond) || err == nil && got != want {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}
